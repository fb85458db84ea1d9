"""The manual's walk-throughs, run as written from an installed wheel, a new process a step.

A ``console`` block is run, and its output compared, with ``...`` for any text. A comment before a
block or table says what the reader does by hand: ``file``, ``top of``, ``typed into`` or
``part of``.
"""

import csv
import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE, STDOUT

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="the pages use a POSIX shell"),
]

ROOT = Path(__file__).parents[2]
STEP = re.compile(
    r"^```console\n(?P<session>.*?)^```"
    r"|^<!-- (?P<action>[a-z ]+): (?P<name>\S+) -->\n"
    r"(?:```\w+\n(?P<text>.*?)^```|(?P<table>\|.*?\n)\n)",
    re.MULTILINE | re.DOTALL,
)


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Variables under which ``skal`` is a freshly installed wheel. No network is used."""
    scratch = tmp_path_factory.mktemp("wheel")
    source, site = scratch / "source", scratch / "site"
    shutil.copytree(ROOT / "skal", source / "skal", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True)
    install = ["pip", "install", "--no-deps", "--no-index", "--target", site]
    subprocess.run([sys.executable, "-m", *install, *source.glob("dist/*.whl")], check=True)
    shutil.rmtree(source)

    path = f"{site / 'bin'}{os.pathsep}{os.environ['PATH']}"
    variables = {**os.environ, "PATH": path, "PYTHONPATH": str(site)}
    where = [sys.executable, "-c", "import skal; print(skal.__file__)"]
    found = subprocess.check_output(where, cwd=scratch, env=variables, text=True)
    assert Path(found.strip()).is_relative_to(site)
    assert Path(shutil.which("skal", path=path)).is_relative_to(site)
    return variables


def run_session(session, folder, environment):
    for command, expected in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", session, re.MULTILINE):
        done = subprocess.run(
            command, shell=True, cwd=folder, env=environment, stdout=PIPE, stderr=STDOUT, text=True
        )
        output = done.stdout
        agrees = doctest.OutputChecker().check_output(expected, output, doctest.ELLIPSIS)
        assert agrees, f"$ {command}\n{output}"
        assert done.returncode == expected.startswith("skal: error")


def type_into(path, table):
    header, _, *lines = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
    )
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = {row["id"]: row for row in csv.DictReader(file)}
    for cells in lines:
        rows[cells[0]].update(zip(header, cells, strict=True))
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, next(iter(rows.values())))
        writer.writeheader()
        writer.writerows(rows.values())


@pytest.mark.parametrize(
    ("page", "last_file"), [("lab.md", "report.html"), ("simulators.md", "all.csv")]
)
def test_walkthrough(page, last_file, environment, tmp_path):
    for step in STEP.finditer((ROOT / "doc" / page).read_text(encoding="utf-8")):
        if step["session"]:
            run_session(step["session"], tmp_path, environment)
            continue
        path = tmp_path / step["name"]
        if step["action"] == "file":
            path.write_text(step["text"], encoding="utf-8")
        elif step["action"] == "top of":
            path.write_text(step["text"] + path.read_text(encoding="utf-8"), encoding="utf-8")
        elif step["action"] == "typed into":
            type_into(path, step["table"])
        else:
            assert set(step["text"].splitlines()) <= set(path.read_text().splitlines())
    assert (tmp_path / last_file).stat().st_size > 0
