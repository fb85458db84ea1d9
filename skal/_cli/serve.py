"""``skal serve``: the web page."""

from argparse import Namespace
from pathlib import Path

from skal._utils.imports import require


def serve(arguments: Namespace) -> None:
    """Serve a study's folder, or the present one, until Ctrl-C."""
    for package in ("flask", "waitress", "tomlkit"):
        require(package, "web")
    path = arguments.study or Path()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. To make a study, run: skal serve")
    from skal._web.server import WebServer

    path = path.resolve()
    folder, study = (path, None) if path.is_dir() else (path.parent, path.name)
    server = WebServer(folder, study, arguments.port)
    print(f"skal is at {server.address}")
    print(f"It keeps to {folder}. Leave this window open while you work; Ctrl-C stops it.")
    if not arguments.no_browser:
        server.open_browser()
    server.run()
