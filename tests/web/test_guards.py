"""The page lets no one else in. Every request here goes to the test's own server."""

import io
import re
import sys
from http.client import HTTPConnection
from urllib.parse import urlencode

import psutil
import pytest

from skal import read_history
from skal._cli import main
from skal._web.app import MAX_REQUEST_BYTES, create_app
from skal._web.folder import StudyFolder
from skal._web.guard import Guard

MARKUP = '<i onx="1">{{7*7}}</i>'


class Visitor:
    def __init__(self, server, study):
        self.server, self.study = server, study
        self.cookie = self.request(f"/?token={server.token}").headers["Set-Cookie"].split(";")[0]
        page = self.request("/study/s.toml/get", Cookie=self.cookie).text
        self.form = dict(re.findall(r'name="(csrf|seen)" value="(\w+)"', page), n="1")

    def request(self, path, form=None, **headers):
        connection = HTTPConnection("127.0.0.1", self.server.port)
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        connection.request("POST" if form else "GET", path, form and urlencode(form), headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        connection.close()
        return response


@pytest.fixture(scope="module")
def visitor(serve, tmp_path_factory):
    study = tmp_path_factory.mktemp("guarded") / "s.toml"
    study.write_text('objective = "y"\nconstraints = []\nbounds = { x = [0, 1] }')
    return Visitor(serve(study), study)


def test_the_server_listens_on_the_loopback_address_alone(visitor):
    sockets = psutil.Process(visitor.server.process.pid).net_connections()
    assert [s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN] == ["127.0.0.1"]


def test_the_token_becomes_a_cookie_and_leaves_the_address(visitor):
    response = visitor.request(f"/study/s.toml/runs?page=2&token={visitor.server.token}")
    assert (response.status, response.headers["Location"]) == (302, "/study/s.toml/runs?page=2")
    cookie = response.headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=Lax" in cookie
    assert visitor.server.token not in cookie
    assert visitor.request("/", Cookie=visitor.cookie).headers["Location"] == "/study/s.toml/"


@pytest.mark.parametrize("query", ["", "?token=", "?token=wrong", "?token=%C3%A9"])
def test_no_address_answers_without_the_token(visitor, query):
    app = create_app(StudyFolder(visitor.study.parent), Guard(), 0)
    values = {"study": "s.toml", "run_id": 1, "action": "exclude", "which": "all", "suffix": "csv"}
    rules = [r for r in app.url_map.iter_rules() if r.endpoint not in ("static", "shared_style")]
    assert len(rules) > 20
    for rule in rules:
        path = rule.build(values, append_unknown=False)[1] + query
        response = visitor.request(path, visitor.form if "POST" in rule.methods else None)
        assert response.status == 403, path
        assert visitor.form["csrf"] not in response.text
        assert visitor.study.parent.name not in response.text


def test_a_made_up_cookie_is_refused(visitor):
    assert visitor.request("/", Cookie=visitor.cookie[:-6] + "AAAAAA").status == 403


def test_the_token_that_opens_the_browser_works_once(folder):
    guard = Guard()
    app, ticket = create_app(StudyFolder(folder), guard, 0), guard.new_ticket()
    assert [app.test_client().get(f"/?token={ticket}").status_code for _ in "12"] == [302, 403]


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Host", "elsewhere.example"),
        ("Host", "localhost.elsewhere.example"),
        ("Origin", "http://elsewhere.example"),
        ("Origin", "http://127.0.0.1:1"),
        ("Origin", "null"),
    ],
)
def test_a_foreign_host_or_origin_is_refused_with_cookie_and_all(visitor, header, value):
    headers = {"Cookie": visitor.cookie, header: value}
    assert visitor.request("/study/s.toml/get", **headers).status == 403
    assert visitor.request("/study/s.toml/get", visitor.form, **headers).status == 403
    assert not read_history(visitor.study).pending


def test_a_form_needs_its_token(visitor):
    headers = {"Cookie": visitor.cookie, "Origin": visitor.server.origin}
    form = visitor.form | {"pasted": "x,y\n0.5,1"}
    tokens = ["", "wrong", visitor.server.token, form["csrf"]]
    path = "/study/s.toml/results/table"
    answers = [visitor.request(path, form | {"csrf": token}, **headers) for token in tokens]
    assert [answer.status for answer in answers] == [403, 403, 403, 200]


@pytest.mark.parametrize("path", ["/study/s.toml/get", "/static/page.js", "/nowhere"])
def test_every_answer_has_a_strict_policy(visitor, path):
    headers = visitor.request(path, Cookie=visitor.cookie).headers
    policy = dict(part.split(" ", 1) for part in headers["Content-Security-Policy"].split("; "))
    assert policy["default-src"] == policy["frame-ancestors"] == policy["base-uri"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'"}
    assert headers["X-Content-Type-Options"] == "nosniff"


def test_a_port_that_is_taken_is_named(visitor, capsys):
    assert main(["serve", str(visitor.study), "--port", visitor.server.port, "--no-browser"]) == 1
    assert f"port {visitor.server.port} is in use" in capsys.readouterr().err


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "waitress", None)
    assert main(["serve", "--no-browser"]) == 1
    assert 'pip install ".[web]"' in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        'storage = "../outside.db"',
        'storage = "link/outside.db"',
        'candidates = "../outside.csv"',
        'bounds.kind = { choices = ["a", "b"], descriptors = "../outside.csv" }',
    ],
)
def test_a_study_that_names_a_file_elsewhere_is_not_opened(tab, folder, line):
    (folder / "link").symlink_to(folder.parent)
    (folder.parent / "outside.csv").write_text("x,kind,size\n0.5,a,1\n0.7,b,2")
    (folder / "s.toml").write_text(f"{line}\nbounds.x = [0, 1]")
    assert "keeps to that folder" in tab.get("get").text
    assert "keeps to that folder" in tab.get("/").text
    assert not (folder.parent / "outside.db").exists()


def test_only_the_folders_own_studies_are_served(tab, study, folder):
    study.rename(folder.parent / "outside.toml")
    (folder / "link.toml").symlink_to(folder.parent / "outside.toml")
    (folder / "pyproject.toml").write_text("[project]")
    for name in ("link.toml", "..%2Foutside.toml", "..", "%00.toml"):
        assert tab.get(f"/study/{name}/get").status == 404
    assert ".toml" not in tab.get("/").html


@pytest.mark.parametrize("name", ["../out", "a/b", "a\\b", ".hidden", "", "nul", "dangling"])
def test_a_new_study_stays_in_the_folder(tab, folder, name):
    (folder / "dangling.toml").symlink_to(folder.parent / "out.toml")
    typed = {"variables/0/name": "x", "variables/0/low": "0", "variables/0/high": "1"}
    page = tab.send(tab.get("/new"), "/new", typed | {"name": name, "results/0/name": "y"})
    assert page.status == 422
    assert [path.name for path in folder.parent.rglob("*")] == ["lab", "dangling.toml"]


def test_the_form_cannot_write_a_run_table(tab, folder):
    table = '"]\n[run]\ncommand = ["true"]\n#'
    typed = {"name": "s", "variables/0/name": "run", "variables/0/kind": "choice"}
    typed |= {"variables/0/choices": table, "results/0/name": "y", "run": table, "blocks": table}
    assert tab.send(tab.get("/new"), "/new", typed).status == 200
    assert "run" not in tab.client.application.config["FOLDER"].open("s.toml").written


def test_no_page_starts_a_program(tab, study, optimizer, monkeypatch):
    def refuse(*arguments, **_):
        started.append(arguments)
        raise AssertionError

    started = []
    study.write_text(study.read_text() + '[run]\ncommand = ["true"]\n')
    monkeypatch.setattr("subprocess.Popen.__init__", refuse)
    tab.ask(n="1")
    for path in ("setup", "get", "results", "understand", "profiler", "runs", "runs/9"):
        assert tab.settled(path).status == 200
    assert (started, len(tab.history), len(tab.history.pending)) == ([], 8, 1)


def test_names_notes_and_cells_stay_text(tab, folder):
    x, kind, y, z = (f"{letter}{MARKUP}" for letter in "xkyz")
    lines = [f"{x}\t{kind}\t{y}\t{z}\tnotes\t{MARKUP}"]
    lines += [f"{i}\t{'ab'[i % 2]}{MARKUP}\t{i * i}\t{9 - i}\t{MARKUP}\t{MARKUP}" for i in range(6)]
    pages = [tab.send(tab.get("/"), "/new/columns", {"pasted": "\n".join(lines)})]
    pages += [tab.send(pages[-1], "/new/proposal", {"role/2": "max", "role/3": "min"})]
    pages += [tab.send(pages[-1], "/new", {"name": "s"})]
    tab.send(pages[-1], "results/store")
    pages += [tab.ask(n="1"), tab.paste(f"id\t{y}\n7\t{MARKUP}")]
    pages += map(tab.settled, ["/", "setup", "results", "understand", "profiler", "runs", "runs/1"])
    for page in pages:
        assert "i" not in page.tags, page.path
        assert "{{7*7}}" in page.html, page.path
    assert "<i " not in tab.client.get("/study/s.toml/profiler/move").json["html"]


def test_no_page_names_another_host(tab, optimizer):
    for path in ("/", "/new", "setup", "get", "results", "understand", "profiler", "runs"):
        addresses = re.findall(r'(?:src|href|action)="([^"]*)"', tab.settled(path).html)
        assert [a for a in addresses if not re.match(r"/(?!/)|#|http://localhost/", a)] == []


@pytest.mark.parametrize("size", [50_000_001, MAX_REQUEST_BYTES + 1])
def test_an_upload_has_the_limit_of_a_sheet(tab, study, size):
    file = io.BytesIO(b"1" * size), "large.csv"
    assert "limit of 50 MB" in tab.send(tab.get("results"), "results/table", {"file": file}).text
