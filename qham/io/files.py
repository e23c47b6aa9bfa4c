"""Write a file whole or not at all."""

from pathlib import Path

from qham.errors import ArgumentError
from qham.runtime.files import replace_file


def write_whole(path: Path, content: bytes) -> None:
    """A failure leaves what was there, and names its cause."""
    try:
        replace_file(path, content)
    except OSError as error:
        raise ArgumentError(f"cannot write {path}: {error.strerror}") from None
