import re
import subprocess
import sys
import time
from html.parser import HTMLParser

import numpy as np
import pytest

from skal import AugLagOptimizer, read_history
from skal._web.app import create_app
from skal._web.folder import StudyFolder
from skal._web.guard import Guard

STUDY = """\
objective = "recovery"
maximize = true
constraints = ["purity >= 0.9"]
random_state = 0

[bounds]
heat = { low = 20, high = 120, step = 0.5 }
dose = [0, 1]
solvent = { choices = ["water", "ethanol"] }
"""


class Page(HTMLParser):
    """A response: its text, its tags, and what each form would send, by its action."""

    def __init__(self, response):
        super().__init__()
        self.status, self.html, self.path = (
            response.status_code,
            response.text,
            response.request.path,
        )
        self.forms, self.offered, self.tags, self._words = {}, {}, set(), []
        self._form, self._field, self._is_template = {}, None, False
        self.feed(self.html)
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, pairs):
        attrs = dict(pairs)
        self.tags.add(tag)
        self._is_template |= tag == "template"
        if self._is_template:
            return
        if tag == "form":
            self._form = self.forms.setdefault(attrs["action"].split("/")[-1], {})
        elif tag == "input" and attrs.get("type") == "radio":
            self.offered.setdefault(attrs["name"], []).append(attrs["value"])
        elif tag == "input" and attrs.get("type") == "checkbox":
            self._form |= {attrs["name"]: "on"} if "checked" in attrs else {}
        elif tag == "input" and "name" in attrs and attrs.get("type") != "file":
            self._form[attrs["name"]] = attrs.get("value", "")
        elif tag in ("select", "textarea"):
            self._field = tag, attrs["name"]
            self._form |= {attrs["name"]: ""} if tag == "textarea" else {}
        elif tag == "option" and self._field:
            chosen = self._form.setdefault(self._field[1], attrs["value"])
            self._form[self._field[1]] = attrs["value"] if "selected" in attrs else chosen

    def handle_endtag(self, tag):
        self._is_template &= tag != "template"
        self._field = None if tag in ("select", "textarea") else self._field

    def handle_data(self, data):
        if self._field and self._field[0] == "textarea":
            self._form[self._field[1]] = data
        self._words.append(data)


class Tab:
    """A browser's tab with no scripts, on the study ``s.toml``."""

    def __init__(self, folder):
        self.folder, guard = folder, Guard()
        app = create_app(StudyFolder(folder), guard, 0)
        app.testing = True
        self.client = app.test_client()
        self.client.get(f"/?token={guard.token}")

    @property
    def history(self):
        return read_history(self.folder / "s.toml")

    def get(self, path):
        return Page(self.client.get(self._address(path), follow_redirects=True))

    def send(self, page, action, typed=None):
        """Send the page's form whose action ends so."""
        data = page.forms[action.split("/")[-1]] | (typed or {})
        return Page(self.client.post(self._address(action), data=data, follow_redirects=True))

    def settled(self, path):
        """Get a page once the work that it starts is done."""
        self.get(path)
        while self.client.get(self._address("pulse")).json["progress"]:
            time.sleep(0.02)
        return self.get(path)

    def ask(self, **typed):
        self.send(self.get("get"), "get", typed)
        return self.settled("get")

    def paste(self, text):
        return self.send(self.get("results"), "results/table", {"pasted": text})

    def _address(self, path):
        return path if path.startswith("/") else f"/study/s.toml/{path}"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lab").mkdir()
    return tmp_path / "lab"


@pytest.fixture
def study(folder):
    (folder / "s.toml").write_text(STUDY, encoding="utf-8")
    return folder / "s.toml"


@pytest.fixture
def optimizer(study):
    """Another program on the same campaign, which has eight results."""
    other = AugLagOptimizer.from_file(study)
    for i, (u, dose) in enumerate(np.random.default_rng(0).random((8, 2)).round(2).tolist()):
        setting = {
            "heat": 20 + round(100 * u),
            "dose": dose,
            "solvent": ["water", "ethanol"][i % 2],
        }
        other.tell(
            setting,
            {"recovery": round(50 * u + 10 * dose + i % 3, 3), "purity": 1 - dose / 8 - i % 3 / 99},
        )
    return other


@pytest.fixture
def tab(folder):
    return Tab(folder)


class Server:
    """``skal serve`` in a process of its own."""

    def __init__(self, folder, port=0):
        command = [sys.executable, "-m", "skal", "serve", "--no-browser", "--port", str(port)]
        self.process = subprocess.Popen([*command, folder], stdout=subprocess.PIPE, text=True)
        line = self.process.stdout.readline()
        found = re.fullmatch(r"skal is at ((http://127\.0\.0\.1:(\d+))/\?token=(\w+))\n", line)
        self.address, self.origin, self.port, self.token = found.groups()

    def stop(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture(scope="module")
def serve():
    servers = []

    def start(folder, port=0):
        servers.append(Server(folder, port))
        return servers[-1]

    yield start
    for server in servers:
        if server.process.poll() is None:
            server.stop()
