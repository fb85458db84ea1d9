"""Imports point down the list of parts in doc/architecture.md."""

import ast
import re
from pathlib import Path

import skal

ROOT = Path(skal.__file__).parent
#: From the top. A part may import from its own line, and from those below.
LAYERS = [
    "__init__ __main__ _cli _web sheets plots report benchmark integrations _scipy testing",
    "_internal",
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


WAYS = ["_cli", "_web", "sheets", "plots", "report", "benchmark", "integrations", "_scipy"]
#: The private parts that they may import: each other, the interface, and what knows no campaign.
OPEN_TO_WAYS = {*WAYS, "_internal", "_tables", "_utils", "__version__"}
NAMEDTUPLE_METHODS = {"_asdict", "_fields", "_make", "_replace"}


def private_uses(source):
    """The private imports of a way in or out, and its uses of other objects' private attributes."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for path in (start + alias.name for alias in node.names):
                package, part, *_ = f"{path}.".split(".")
                if package == "skal" and "._" in path and part not in OPEN_TO_WAYS:
                    yield path
        elif isinstance(node, ast.Attribute) and re.fullmatch("_[a-z].*", node.attr):
            is_own = ast.unparse(node.value) in ("self", "cls", "super()")
            if not (is_own or node.attr in NAMEDTUPLE_METHODS):
                yield ast.unparse(node)


def test_every_form_of_private_use_is_seen():
    source = (
        "import skal._search\nfrom skal.models._base import A\n"
        "from skal._internal.tables import B\nfrom skal import Real\n"
        "opt._planner(); self._own; row._replace()"
    )
    assert list(private_uses(source)) == ["skal._search", "skal.models._base.A", "opt._planner"]


def test_the_ways_in_and_out_keep_to_the_public_api_and_the_internal_interface():
    paths = [path for way in WAYS for path in (ROOT / way).rglob("*.py")]
    uses = {path: list(private_uses(path.read_text(encoding="utf-8"))) for path in paths}
    assert {str(path.relative_to(ROOT)): found for path, found in uses.items() if found} == {}
