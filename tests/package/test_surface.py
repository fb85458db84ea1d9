"""A program written against any release finds every name, argument and flag that it had."""

import inspect
import json
import runpy
from importlib import import_module
from pathlib import Path

import pytest

from skal._cli.arguments import _build_parser

DATA = Path(__file__).parents[1] / "data"
RELEASES = {
    release: json.loads((DATA / folder / "api.json").read_text())
    for release, folder in {"5a68e52": "released", "42c6969": "42c6969"}.items()
}
surface = runpy.run_path(str(DATA / "surface.py"))
INTEGRATIONS = surface["INTEGRATIONS"]


def released_names(release, integration):
    """Those of one integration, or with None all the others."""
    return {
        name: arguments
        for name, arguments in RELEASES[release]["names"].items()
        if next(filter(name.startswith, INTEGRATIONS), None) == integration
    }


def present_names(integration):
    if integration:
        pytest.importorskip(INTEGRATIONS[integration])
    return surface["names"]([integration] if integration else surface["PUBLIC_MODULES"])


@pytest.mark.parametrize(
    ("release", "integration"),
    [*((release, None) for release in RELEASES), *(("42c6969", name) for name in INTEGRATIONS)],
)
def test_no_name_has_gone_and_every_call_still_means_the_same(release, integration):
    released, present = released_names(release, integration), present_names(integration)
    assert released
    assert released.keys() - present.keys() == set()
    for name, then in released.items():
        now = present[name]
        by_position = [argument for argument in then if not argument.startswith("*")]
        assert now[: len(by_position)] == by_position, name
        assert {a.lstrip("*") for a in then} <= {a.lstrip("*") for a in now}, name
        assert all("=" in new or new.startswith("**") for new in set(now) - set(then)), name


@pytest.mark.parametrize("release", RELEASES)
def test_no_flag_has_gone(release):
    now = surface["flags"](_build_parser())
    for command, flags in RELEASES[release]["flags"].items():
        assert set(flags) <= set(now[command]), command


@pytest.mark.parametrize("name", [*surface["PUBLIC_MODULES"], *INTEGRATIONS])
def test_the_source_of_every_public_class_can_be_shown(name):
    if name in INTEGRATIONS:
        pytest.importorskip(INTEGRATIONS[name])
    module = import_module(name)
    for value in (getattr(module, member) for member in module.__all__):
        if inspect.isclass(value):
            assert f"class {value.__name__}" in inspect.getsource(value)
