"""Every test problem, by name."""

from dataclasses import replace

from skal.benchmark._problems import external
from skal.benchmark._problems.base import BenchmarkProblem
from skal.benchmark._problems.cases import CASES, LOCKWOOD
from skal.benchmark._problems.held_out import HELD_OUT
from skal.benchmark._problems.hierarchical import HIERARCHICAL, hierarchical
from skal.benchmark._problems.plants import PLANTS
from skal.benchmark._problems.recipes import RECIPES
from skal.benchmark._problems.standard import HARD, MAIN
from skal.benchmark._problems.trade_offs import TRADE_OFFS
from skal.benchmark._problems.variants import VARIANTS

__all__ = ["PROBLEMS", "BenchmarkProblem"]


class _Catalogue(dict[str, BenchmarkProblem]):
    """Problems by name, where ``"beam+rough+known"`` applies two variants to ``"beam"``.

    Those that need a further package, or have several objectives, are found but not listed.
    """

    def __missing__(self, name: str) -> BenchmarkProblem:
        if name in external.CUTEST_OPTIMA:
            return external.cutest(name)
        if name in external.COCO_NUMBERS:
            return external.coco(name)
        if name in external.PYMOO:
            return external.pymoo(name)
        if name in HIERARCHICAL:
            return hierarchical(name)
        if name in TRADE_OFFS:
            return TRADE_OFFS[name]
        base, _, variant = name.rpartition("+")
        if not base:
            listed = ", ".join(self)
            raise KeyError(f"problem must be one of {listed}, or one of a suite's; got {name!r}.")
        if variant not in VARIANTS:
            raise KeyError(f"variant must be one of {', '.join(VARIANTS)}; got {variant!r}.")
        if self[base].n_objectives > 1:
            raise KeyError(f"{base} has several objectives, so it has no variants.")
        return replace(VARIANTS[variant](self[base]), name=name)


PROBLEMS: dict[str, BenchmarkProblem] = _Catalogue(
    {problem.name: problem for problem in [*MAIN, *HARD, LOCKWOOD, *CASES, *HELD_OUT, *PLANTS]}
    | RECIPES
)
