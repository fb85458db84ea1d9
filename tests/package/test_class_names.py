"""No two classes share a name, so that a search for one finds one definition."""

import ast
from collections import defaultdict
from pathlib import Path

import skal

ROOT = Path(skal.__file__).parent


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for path in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(path.relative_to(ROOT).as_posix())
    assert files["AugLagOptimizer"]
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
