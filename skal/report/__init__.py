"""A campaign on one self-contained web page."""

import os
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from skal import __version__
from skal._internal.optimizers import problem_of
from skal._utils.files import write_atomically
from skal.plots._style import find_answer, history_of
from skal.report import _findings, _pictures, _tables
from skal.report._html import banner, section

if TYPE_CHECKING:
    from skal import AugLagOptimizer

__all__ = ["write_report"]


def write_report(
    optimizer: "AugLagOptimizer", path: str | os.PathLike[str], *, title: str = "Campaign report"
) -> None:
    """Write the answer, the advice, what matters, the pictures and every run as one HTML file.

    The page has no scripts and loads nothing, so it can be mailed or archived. Without matplotlib
    (the extra ``plot``) it is written without the pictures, with a warning.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign, at any stage.
    path : str or path
        The file to write. An earlier page there is replaced; a file of another kind is not.
    title : str, default="Campaign report"
        The page's heading.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skal import AugLagOptimizer
    >>> from skal.report import write_report
    >>> opt = AugLagOptimizer([(0, 1)], max_evals=6).fit(lambda x: (x[0], [0.3 - x[0]]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = pathlib.Path(folder, "report.html")
    ...     write_report(opt, page, title="First try")
    ...     "<h1>First try</h1>" in page.read_text(encoding="utf-8")
    True
    """
    path = Path(path)
    _check_destination(path)
    page = _PAGE.format(
        title=escape(title),
        style=files(__name__).joinpath("style.css").read_text(encoding="utf-8"),
        body=_body(optimizer),
        version=__version__,
    )
    write_atomically(path, page.encode(errors="replace"))


def _check_destination(path: Path) -> None:
    """Refuse a missing folder, or to overwrite a file that is not HTML."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"path must be in a folder that exists; got {str(path)!r}.")
    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise FileExistsError(
            f"path must be new, or end in .html to be replaced; got {str(path)!r}, which exists."
        )


def _body(optimizer: "AugLagOptimizer") -> str:
    history = history_of(optimizer)
    if history is None:
        return banner("No results yet")
    waiting = section("Pending runs", _tables.pending(history))
    if not history:
        return "\n".join([_findings.counts(history), banner("No results yet"), waiting])
    answer, result, explanation = (
        find_answer(optimizer, history),
        optimizer.result_,
        optimizer.explain(),
    )
    pictures, problem = _pictures.draw(optimizer), problem_of(optimizer)
    sections = [
        _findings.counts(history),
        _findings.headline(history, answer, result, explanation),
        _findings.answer_tables(history, answer, result) if answer else "",
        section("The front", pictures.front, _tables.front(history, explanation, answer)),
        section("What matters", _findings.what_matters(explanation)),
        section("Limits", _findings.limits(explanation, problem.describe())),
        section("The best runs", _tables.best_runs(history, answer)),
        section("Notes", _tables.notes(history)),
        waiting,
        section("Effects", pictures.effects),
        section("The search", pictures.search),
        section("The models", pictures.models),
        section("Runs", _tables.all_runs(history, answer, problem.admits)),
        section("Inside the search", pictures.multipliers),
    ]
    return "\n".join(filter(None, sections))


_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<main>
<h1>{title}</h1>
{body}
<footer>Written by skal {version}.</footer>
</main>
</body>
</html>
"""
