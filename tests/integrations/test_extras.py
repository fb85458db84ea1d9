import sys
from importlib import import_module

import pytest


@pytest.mark.parametrize(
    ("extra", "package"), [("gest", "gest_api"), ("optuna", "optuna"), ("openmdao", "openmdao.api")]
)
def test_a_missing_package_is_named_with_its_install_command(extra, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"skal.integrations.{extra}", raising=False)
    with pytest.raises(ImportError, match=rf"pip install .*\[{extra}\]"):
        import_module(f"skal.integrations.{extra}")
