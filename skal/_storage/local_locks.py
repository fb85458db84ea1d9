"""Campaign files on a file system without locks, such as Lustre without flock or NFS without lockd.

Such a campaign can be confined to one host. Its processes then lock a proxy file on that host's
own disk, and open the campaign unlocked. A sidecar file names the host and the proxy. Every
process obeys it, whether locks work for it or not, and one on another host is refused.
"""

import errno
import json
import os
import secrets
import socket
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from skal._utils.errors import StorageError

#: Names the folder for the proxy file, and so asks for a campaign to be confined.
ENV_VAR = "SKAL_LOCK_FOLDER"
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


def proxy_lock_file(campaign: Path) -> Path | None:
    """Return the file to lock in place of a campaign, or None if that is locked itself."""
    sidecar = campaign.with_name(f"{campaign.name}-host")
    if not sidecar.exists():
        if not (os.environ.get(ENV_VAR) and _lacks_locks(campaign.parent)):
            return None
        _confine(sidecar, Path(os.environ[ENV_VAR]).expanduser().absolute())
    release = f"If no skal is working on it anywhere, delete {sidecar}."
    try:
        stored = json.loads(sidecar.read_bytes())
        host, proxy = stored["host"], Path(stored["lock"])
    except (LookupError, TypeError, ValueError):
        raise StorageError(f"The host of {campaign} cannot be read. {release}") from None
    if host != socket.gethostname():
        raise StorageError(
            f"The storage file {campaign} is confined to the host {host}, for want of file locks. "
            f"Work on it there. {release}"
        )
    proxy.parent.mkdir(parents=True, exist_ok=True)  # A restart may have cleared it away.
    return proxy


def require_locks(path: Path) -> None:
    """Raise StorageError if the folder of `path` has no locks, which SQLite misreports."""
    if _lacks_locks(path.parent):
        raise StorageError(
            f"The storage file {path} is on a file system without file locks. Set `storage` to a "
            f"path that has them, or work on it from this host alone, by setting {ENV_VAR} to a "
            f"folder on a local disk, as in: export {ENV_VAR}=/tmp"
        )


def _confine(sidecar: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if _lacks_locks(folder):
        raise StorageError(f"{ENV_VAR} names {folder}, which has no file locks either.")
    stored = {"host": socket.gethostname(), "lock": str(folder / f"skal-{secrets.token_hex(8)}")}
    # A hard link appears whole, and of processes that get here together only one can make it.
    draft = sidecar.with_name(f".{sidecar.name}.{secrets.token_hex(4)}")
    draft.write_text(json.dumps(stored) + "\n", encoding="utf-8")
    try:
        with suppress(FileExistsError):
            os.link(draft, sidecar)
    finally:
        draft.unlink()


def _lacks_locks(folder: Path) -> bool:
    """Try to lock a temporary file: closing the campaign's would drop this process's locks."""
    if sys.platform == "win32":
        return False
    import fcntl

    with suppress(OSError), tempfile.NamedTemporaryFile(prefix=".skal-", dir=folder) as probe:
        try:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in _UNSUPPORTED
    return False
