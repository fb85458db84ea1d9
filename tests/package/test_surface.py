"""A program written against the release finds every name, argument and flag that it had."""

import json
import runpy
from pathlib import Path

from skal._cli.arguments import _build_parser

DATA = Path(__file__).parents[1] / "data"
RELEASED = json.loads((DATA / "released" / "api.json").read_text())
surface = runpy.run_path(str(DATA / "surface.py"))
NAMES = surface["names"](surface["PUBLIC_MODULES"])


def test_no_name_has_gone():
    assert RELEASED["names"].keys() - NAMES.keys() == set()


def test_every_call_still_means_the_same():
    for name, then in RELEASED["names"].items():
        now = NAMES[name]
        by_position = [argument for argument in then if not argument.startswith("*")]
        assert now[: len(by_position)] == by_position, name
        assert {a.lstrip("*") for a in then} <= {a.lstrip("*") for a in now}, name
        assert all("=" in new or new.startswith("**") for new in set(now) - set(then)), name


def test_no_flag_has_gone():
    now = surface["flags"](_build_parser())
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(now[command]), command
