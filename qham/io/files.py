"""Write a file whole or not at all."""

import os
import shutil
from pathlib import Path

from qham.errors import ArgumentError


def write_whole(path: Path, content: bytes) -> None:
    """Write beside the target and rename, so that a failure leaves what was there."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise ArgumentError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if draft.exists():
            draft.unlink()
