from pathlib import Path

# The example scripts do their work on import, so tests/manual runs them as programs.
collect_ignore = [
    str(path)
    for path in Path(__file__).parent.glob("examples/*.py")
    if not path.name.startswith("test_")
]
