"""Reading the pickles of earlier releases, which name private modules and classes.

Pickle names a function by the module that defines it, so `_PUBLIC` has that module for each public
function of each release. Release 5a68e52 named its classes in that way too.

A public class or function resolves to today's. A private class resolves to a `LegacyObject`, and
the runs are then taken from its fields. Where a class still has its old path, pickle fills an
instance of today's class with the old fields. That serves as well, as none of its methods is ever
called. Only one is looked up: a known objective held the bound method `Problem.region`.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

#: What had a public name then, and where it is now.
_PUBLIC = {
    "_campaign.study": ("skal", "read_history"),
    "_command": ("skal", "Command"),
    "_errors": ("skal", "SpaceExhaustedError StorageError"),
    "_evaluation": ("skal._running.evaluation", "Failure"),
    "_history": ("skal", "History Trial"),
    "_optimizer": ("skal", "AugLagOptimizer"),
    "_problem.variables": ("skal", "Categorical Integer Real"),
    "_scipy": ("skal", "auglag"),
    "_search.outer_loop": ("skal", "OuterLoop"),
    "_study": ("skal", "read_history"),
    "models._base": ("skal.models", "ConstraintModel"),
    "models._gaussian_process": ("skal.models", "GaussianProcess"),
    "plots._constraints": ("skal.plots", "plot_margins plot_multipliers"),
    "plots._effects": ("skal.plots", "plot_effect"),
    "plots._front": ("skal.plots", "plot_front plot_front_settings"),
    "plots._predictions": ("skal.plots", "plot_leave_one_out"),
    "plots._progress": ("skal.plots", "plot_progress"),
    "plots._validity": ("skal.plots", "plot_validity"),
    "sheets._exchange": ("skal.sheets", "ask export tell"),
    "sheets._receipt": ("skal.sheets", "Receipt"),
}
_PRIVATE = {
    "_campaign.campaign": "Campaign",
    "_campaign.intake": "Report",
    "_campaign.journal": "Journal",
    "_campaign.judging": "Judge _Verdict",
    "_campaign.ledger": "Ledger",
    "_planner": "Planner",
    "_problem.axes": "Axes",
    "_problem.constrained": "ConstrainedRegion",
    "_problem.envelope": "Envelope _Simplex",
    "_problem.formula": "Column Formula Lookup",
    "_problem.functions": "UserFunction",
    "_problem.known": "Equality Inequality Opaque",
    "_problem.objective": "KnownObjective",
    "_problem.outputs": "Outputs",
    "_problem.problem": "Problem",
    "_problem.region": "Region",
    "_problem.space": "Space",
    "_problem.system": "System",
    "_search.planner": "Strategies",
    "_search.search": "Search",
    "_state": "State",
    "_storage.base": "Record",
    "_storage.memory": "MemoryStore",
    "_storage.sqlite": "FileStore",
    "models._covariance": "Covariance",
    "models._posterior": "GaussianPosterior OnLogInputs",
    "models._warps": "LogInputs Warp",
}
_RECORD = ("id", "event", "setting", "asked", "outputs", "step", "note", "owner", "time")


class LegacyObject:
    """An object of the release. `vars` gives its fields, or as `values` those of a tuple."""

    def __new__(cls, *values: Any) -> Self:
        legacy = super().__new__(cls)
        if values:
            legacy.__setstate__(values)
        return legacy

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else {"values": state})


class _OldModules:
    """The last of Python's finders: it supplies those modules of the release that have gone."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        is_old = package == "skal" and (old in _PUBLIC or old in _PRIVATE)
        return ModuleSpec(name, self) if is_old else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("skal.")
        home, names = _PUBLIC.get(old, ("", ""))
        vars(module).update({name: getattr(import_module(home), name) for name in names.split()})
        # An optimizer names its State before any other private class, so this is the moment to
        # fill the gaps in the modules that live on.
        for private in _PRIVATE if old == "_state" else [old]:
            for name in _PRIVATE.get(private, "").split():
                vars(import_module(f"skal.{private}")).setdefault(name, LegacyObject)


def install() -> None:
    """Let `pickle.load` find the release's names. Nothing is imported until it asks for one."""
    sys.meta_path.append(_OldModules())


def planner_state_of(state: LegacyObject) -> dict[str, Any]:
    """Return what `Planner.to_plain` gives today, from the State of an old optimizer."""
    fields = vars(state)
    campaign = vars(fields["campaign"])
    journal = vars(campaign["_journal"])
    log = vars(journal["ledger"])["log"]
    return {
        "storage": fields["_storage"],
        "campaign": {
            "path": None if fields["_path"] is None else str(fields["_path"]),
            "log": [dict(zip(_RECORD, vars(record)["values"], strict=True)) for record in log],
            "values": journal["values"],
            "definition": campaign["_definition"],
            "is_stored": campaign["_is_stored"],
            "before_fit": campaign["_before_fit"],
        },
        "unsaved": [_entry_fields(report) for report in fields["unsaved"]],
    }


def _entry_fields(report: Any) -> dict[str, Any]:
    values = vars(report)["values"] if isinstance(report, LegacyObject) else report
    return dict(zip(("x", "y", "asked", "note"), values, strict=False))
