"""Imports point down the list of parts in doc/architecture.md."""

import ast
from pathlib import Path

import skal

ROOT = Path(skal.__file__).parent
#: From the top. A part may import from its own line, and from those below.
LAYERS = [
    "__init__ __main__ _cli sheets plots report benchmark integrations _scipy testing",
    "_estimator",
    "_explanation",
    "_running",
    "_study",
    "_campaign _storage",
    "_search",
    "_surrogates",
    "models acquisition sampling subproblem",
    "_gp",
    "lagrangian formulas",
    "_problem",
    "_region",
    "_expressions",
    "_tables",
    "_utils",
]
DEPTH = {part: depth for depth, line in enumerate(LAYERS) for part in line.split()}


def imported_parts(source):
    """The parts that a file imports, wherever in it. A name from `skal` itself is of the top."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            paths = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            paths = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, part, *_ in (f"{path}.".split(".") for path in paths):
            if package == "skal":
                yield part if part in DEPTH else "__init__"


def test_every_form_of_import_is_seen():
    source = (
        "import os, skal\ndef f():\n from skal._cli.run import x\n from skal import Real, models"
    )
    assert list(imported_parts(source)) == ["__init__", "_cli", "__init__", "models"]


def test_imports_point_down():
    upward = [
        f"{path.relative_to(ROOT)} imports {part}"
        for path in ROOT.rglob("*.py")
        for depth in [DEPTH[path.relative_to(ROOT).parts[0].removesuffix(".py")]]
        for part in imported_parts(path.read_text(encoding="utf-8"))
        if DEPTH[part] < depth
    ]
    assert upward == []
