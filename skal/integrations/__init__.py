"""skal inside other frameworks: the modules `gest`, `optuna` and `openmdao`, each an extra."""

__all__: list[str] = []
