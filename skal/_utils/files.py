"""Writing the files that go with a campaign: studies, sheets and reports."""

import os
from pathlib import Path

#: On Windows, a file that Excel has open is refused just as one that belongs to someone else.
IN_USE = "If it is open in Excel or another program, close it there"


def open_mark(path: Path) -> Path | None:
    """Find the file by which Excel or LibreOffice marks `path` as open, if there is one."""
    marks = (path.with_name(name) for name in (f"~${path.name}", f".~lock.{path.name}#"))
    return next(filter(os.path.exists, marks), None)


def write_whole(path: Path, data: bytes) -> None:
    """Write by way of a draft, so that a full disk leaves `path` as it was."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        draft.replace(target)
    except OSError as error:
        in_use = isinstance(error, PermissionError) and target.exists()
        cause = f"{error.strerror}. {IN_USE}" if in_use else error.strerror
        raise OSError(error.errno, cause, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)
