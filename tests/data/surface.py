"""What programs can depend on: the public names with their arguments, and the command's flags."""

import argparse
import dataclasses
import inspect
from contextlib import suppress
from importlib import import_module

PUBLIC_MODULES = ["skal"] + [
    f"skal.{name}"
    for name in (
        "acquisition", "benchmark", "formulas", "integrations", "lagrangian", "models", "plots",
        "report", "sampling", "sheets", "subproblem", "testing",
    )
]  # fmt: skip
#: Each needs an extra: the module, and the package that it imports.
INTEGRATIONS = {
    "skal.integrations.gest": "gest_api",
    "skal.integrations.openmdao": "openmdao",
    "skal.integrations.optuna": "optuna",
}


def names(modules):
    """Map each public name to its arguments, like "x", "n=None" and "*note=''" (by keyword)."""
    found = {}
    for module in map(import_module, modules):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _arguments(value)
            for member in _members(value):
                found[f"{path}.{member}"] = _arguments(getattr(value, member, None))
    return found


def flags(parser):
    """Map each command to its flags, and "" to those of `skal` itself."""
    [commands] = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
    return {
        name: [flag for action in command._actions for flag in action.option_strings]
        for name, command in {"": parser, **commands.choices}.items()
    }


def _members(value):
    if not isinstance(value, type):
        return []
    own = [vars(base) for base in value.__mro__ if base.__module__.startswith("skal")]
    fields = [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    found = {*fields, *(name for members in own for name in members)}
    # scikit-learn writes set_fit_request and its like; for_problem is marked private.
    return sorted(
        name for name in found if name[0] != "_" and not name.endswith(("_request", "for_problem"))
    )


def _arguments(value):
    with suppress(TypeError, ValueError):
        return [_argument(p) for p in inspect.signature(value).parameters.values()]
    return []


def _argument(parameter):
    mark = {parameter.KEYWORD_ONLY: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return f"{mark}{parameter.name}{default}"
