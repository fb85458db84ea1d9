"""Timings of ``skal serve``, through a real server on the loopback address."""

import json
import re
import tempfile
import threading
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import numpy as np

import skal
from skal._utils.imports import require
from skal.benchmark._measurements import in_new_process, measure_missing
from skal.benchmark._records import Results

SIZES = (200, 2_000)
_N_VARIABLES, _N_REQUESTS = 8, 15
_PAGES = ("setup", "get", "results", "understand", "profiler", "runs", "runs/1")
_STUDY = """\
objective = "y"
maximize = true
constraints = ["a <= 1", "b >= 0"]
noisy = true
random_state = 0
[bounds]
""" + "".join(f"x{i} = [0, 1]\n" for i in range(_N_VARIABLES))


def measure_page(results: Results) -> None:
    """Time the page at each size, in a new process whose processor time is the server's own."""
    require("flask", "web")
    tasks = {str(n_runs): partial(in_new_process, page_times, n_runs) for n_runs in SIZES}
    measure_missing(results, "page", tasks, n_jobs=1)


def page_times(n_runs: int) -> dict[str, list[float]]:
    """Return the seconds, by the clock and of the processor, that each kind of request takes."""
    with tempfile.TemporaryDirectory() as folder:
        _write_campaign(Path(folder, "study.toml"), n_runs)
        client = _PageClient(Path(folder))
        start = _now()
        client.get("understand")
        client.wait_until_idle()
        times = {"first fit": (_now() - start).tolist()}
        times |= {f"/{page}": client.median([page] * _N_REQUESTS) for page in _PAGES}
        shares = np.linspace(0, 1, _N_REQUESTS)
        moves = [f"profiler/move?moved=x{i % _N_VARIABLES}&share={s}" for i, s in enumerate(shares)]
        times["a slider's move"] = client.median(moves)
        times["/runs, during an ask"] = client.while_asking("runs")
    return times


def _write_campaign(study: Path, n_runs: int) -> None:
    study.write_text(_STUDY, encoding="utf-8")
    rng = np.random.default_rng(0)
    X = rng.random((n_runs, _N_VARIABLES))
    y = np.sin(3 * X[:, :4]).sum(axis=1) + X[:, 4] * X[:, 5]
    Y = np.c_[y, X[:, 0] + X[:, 6] ** 2, np.cos(2 * X[:, 1]) + X[:, 7] - 0.5]
    optimizer = skal.AugLagOptimizer.from_file(study)
    settings = [{f"x{i}": value for i, value in enumerate(row)} for row in X]
    optimizer.tell_many(settings, Y + rng.normal(0, 0.05, Y.shape))
    optimizer.ask(4)


class _PageClient:
    """Starts a server, which lives as long as the process, and asks it for pages."""

    def __init__(self, folder: Path) -> None:
        from skal._web.server import WebServer

        server = WebServer(folder, port=0)
        threading.Thread(target=server.run, daemon=True).start()
        self._opener = build_opener(ProxyHandler({}), HTTPCookieProcessor())
        self._opener.open(server.address).close()
        self._base = server.address.partition("?")[0] + "study/study.toml/"

    def get(self, page: str, form: dict[str, str] | None = None) -> str:
        data = urlencode(form).encode() if form else None
        with self._opener.open(self._base + page, data) as response:
            return str(response.read().decode())

    def median(self, pages: Sequence[str]) -> list[float]:
        times = []
        for page in pages:
            start = _now()
            self.get(page)
            times.append(_now() - start)
        return list(np.median(times, axis=0).tolist())

    def is_busy(self) -> bool:
        return bool(json.loads(self.get("pulse"))["progress"])

    def wait_until_idle(self) -> None:
        while self.is_busy():
            time.sleep(0.5)

    def while_asking(self, page: str) -> list[float]:
        """Time a page while a large batch is being chosen. Processor time is that of both."""
        hidden = re.findall(r'name="(csrf|seen)" value="(\w+)"', self.get("get"))
        self.get("get", dict(hidden) | {"n": "96"})
        times: list[list[float]] = []
        while self.is_busy() and len(times) < _N_REQUESTS:
            times.append(self.median([page]))
        self.wait_until_idle()
        return list(np.median(times, axis=0).tolist()) if times else [np.nan, np.nan]


def _now() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])
