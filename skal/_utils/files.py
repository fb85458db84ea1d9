"""Writing the files that go with a campaign: studies, sheets and reports."""

import os
from pathlib import Path


def write_whole(path: Path, data: bytes) -> None:
    """Write by way of a draft, so that a full disk leaves `path` as it was."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)
