"""A campaign on one self-contained web page."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from skal._utils.files import write_atomically
from skal.report._page import render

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
    write_atomically(path, render(optimizer, title))


def _check_destination(path: Path) -> None:
    """Refuse a missing folder, or to overwrite a file that is not HTML."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"path must be in a folder that exists; got {str(path)!r}.")
    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise FileExistsError(
            f"path must be new, or end in .html to be replaced; got {str(path)!r}, which exists."
        )
