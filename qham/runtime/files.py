"""Replace a file in one step."""

import shutil
import uuid
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    """Write beside the target and rename, so that a failure leaves what was there.

    The draft's name is random, since processes on several machines may share the folder.
    """
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(content)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        if draft.exists():
            draft.unlink()
