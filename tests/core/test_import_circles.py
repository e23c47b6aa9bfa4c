import networkx
import pytest


def test_no_circle_of_imports_passes_through_an_init_file():
    """The import contract compares siblings, so it misses a file that imports its own package."""
    modules = pytest.importorskip("grimp").build_graph("qham", cache_dir=None)
    imports = {name: modules.find_modules_directly_imported_by(name) for name in modules.modules}
    assert next(networkx.simple_cycles(networkx.DiGraph(imports)), None) is None
