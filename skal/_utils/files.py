"""Atomic writes of studies, sheets and reports, and detecting that one is open elsewhere."""

import os
from pathlib import Path

#: A hint for PermissionError, which Windows also raises for a file that Excel has open.
IN_USE = "If it is open in Excel or another program, close it there"


def office_lock_file(path: Path) -> Path | None:
    """Return the lock file that Excel or LibreOffice keeps while `path` is open, if any."""
    locks = (path.with_name(name) for name in (f"~${path.name}", f".~lock.{path.name}#"))
    return next(filter(os.path.exists, locks), None)


def write_atomically(path: Path, data: bytes) -> None:
    """Write to a temporary file and rename it, so that a failure leaves `path` as it was."""
    target = path.resolve()
    temporary = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        temporary.write_bytes(data)
        temporary.replace(target)
    except OSError as error:
        in_use = isinstance(error, PermissionError) and target.exists()
        cause = f"{error.strerror}. {IN_USE}" if in_use else error.strerror
        raise OSError(error.errno, cause, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)
