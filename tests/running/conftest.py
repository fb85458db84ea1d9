from pathlib import Path

import pytest


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The user's folder, which is the current one."""
    folder = tmp_path / "my project"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def write(home):
    def write(name, text=""):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
        return Path(name)

    return write


@pytest.fixture
def program(write):
    """Write a shell script, and return the word that runs it."""

    def program(body, name="sim"):
        write(name, f"#!/bin/sh\n{body}\n").chmod(0o755)
        return f"./{name}"

    return program
