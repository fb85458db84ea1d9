"""The report's page, from its template."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from skal import __version__
from skal._internal.optimizers import problem_of
from skal.plots._style import history_of
from skal.report import _findings, _pictures, _tables

if TYPE_CHECKING:
    from skal import AugLagOptimizer

SHARED_TEMPLATES = PackageLoader("skal.report")
TEMPLATE_OPTIONS = {"autoescape": True, "trim_blocks": True, "lstrip_blocks": True}

_ENVIRONMENT = Environment(
    loader=SHARED_TEMPLATES,
    undefined=StrictUndefined,
    **TEMPLATE_OPTIONS,  # type: ignore[arg-type]
)


def render(optimizer: AugLagOptimizer, title: str) -> bytes:
    """Return the whole page."""
    history = history_of(optimizer)
    content: dict[str, object] = {"title": title, "version": __version__, "history": history}
    if history is not None:
        content |= {"counts": _findings.counts(history), "pending": _tables.pending(history)}
    if history:
        found = _findings.findings(optimizer)
        content |= {
            "found": found,
            "pictures": _pictures.draw(optimizer),
            "best_runs": _tables.best_runs(history, found.run),
            "notes": _tables.notes(history),
            "runs": _tables.told_runs(history, history, found.run, problem_of(optimizer).admits),
        }
    return _ENVIRONMENT.get_template("report.html").render(content).encode(errors="replace")
