"""A campaign on one self-contained web page."""

import os
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from skal import __version__
from skal._utils.files import write_whole
from skal.plots._style import find_answer, history_of
from skal.report import _pictures, _tables

if TYPE_CHECKING:
    from skal import AugLagOptimizer

__all__ = ["write_report"]


def write_report(
    optimizer: "AugLagOptimizer", path: str | os.PathLike[str], *, title: str = "Campaign report"
) -> None:
    """Write the answer, the pictures of `skal.plots` and the table of runs as one HTML file.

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
    write_whole(path, page.encode(errors="replace"))


def _check_destination(path: Path) -> None:
    """A slip of the hand must not put a page in place of the campaign or a run sheet."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"path must be in a folder that exists; got {str(path)!r}.")
    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise FileExistsError(
            f"path must be new, or end in .html to be replaced; got {str(path)!r}, which exists."
        )


def _body(optimizer: "AugLagOptimizer") -> str:
    history = history_of(optimizer)
    if history is None:
        return _tables.banner("No results yet")
    answer = find_answer(optimizer, history)
    sections = [_tables.counts(history)]
    if answer is None:
        sections.append(_tables.banner("No valid run yet" if history else "No results yet"))
    else:
        sections.append(_tables.answer(history, answer, optimizer.result_))
    if history:
        sections += [_pictures.gallery(optimizer, history), _tables.runs(history, answer)]
    if history.pending:
        sections.append(_tables.pending(history))
    return "\n".join(sections)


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
