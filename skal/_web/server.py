"""Listening on the loopback address."""

import errno
import logging
import socket
import threading
import webbrowser
from importlib import import_module
from pathlib import Path

from waitress import create_server

from skal._utils.threads import one_blas_thread
from skal._web.app import MAX_REQUEST_BYTES, create_app
from skal._web.folder import StudyFolder
from skal._web.guard import Guard

HOST, USUAL_PORT = "127.0.0.1", 8765
_PORTS_TRIED, _THREADS = 50, 8


class WebServer:
    """Serves `folder`. Its `address`, with the token, leads to `study` or to the list of studies.

    Without a `port` it takes the first free one from `USUAL_PORT`: a browser keeps what was typed
    by port, so a restart should come back to the same one.
    """

    def __init__(self, folder: Path, study: str | None = None, port: int | None = None) -> None:
        self._guard = Guard()
        listener = _listen(port)
        self.port: int = listener.getsockname()[1]
        app = create_app(StudyFolder(folder, study), self._guard, self.port)
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._server = create_server(
            app,
            sockets=[listener],
            threads=_THREADS,
            max_request_body_size=2 * MAX_REQUEST_BYTES,
            ident="skal",
        )
        self.address = self._address(self._guard.token)

    def open_browser(self) -> None:
        """Open the page. Other users can read a command line, so its token works only once."""
        address = self._address(self._guard.new_ticket())
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    def run(self) -> None:
        """Answer requests until Ctrl-C."""
        # Once and for all: threads that import the models, or set this limit, at once would race.
        import_module("skal._estimator.optimizer")
        with one_blas_thread():
            self._server.run()

    def _address(self, token: str) -> str:
        return f"http://{HOST}:{self.port}/?token={token}"


def _listen(port: int | None) -> socket.socket:
    ports = range(USUAL_PORT, USUAL_PORT + _PORTS_TRIED) if port is None else [port]
    for each in ports:
        try:
            return socket.create_server((HOST, each))
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise
    raise OSError(f"port {ports[0]} is in use, or not allowed. Choose another with --port")
