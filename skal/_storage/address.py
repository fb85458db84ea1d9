"""The address by which SQLite opens a file."""

from pathlib import PurePath


def address(path: PurePath, mode: str) -> str:
    """Return the URI of an absolute path, to be opened in the `mode` "ro", "rw" or "rwc"."""
    uri = path.as_uri()
    if not uri.startswith("file:///"):
        # SQLite refuses a host, so the server of a Windows share must be part of the path.
        uri = "file:////" + uri.removeprefix("file://")
    return f"{uri}?mode={mode}"
