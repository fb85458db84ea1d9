"""Problems of CUTEst, COCO and pymoo, loaded from the packages that hold them."""

from functools import cache

import numpy as np

from skal._utils.imports import require
from skal._utils.types import Floats
from skal.benchmark._problems.base import BenchmarkProblem
from skal.benchmark._problems.trade_offs import TradeOff, trade_off

# The best of SLSQP from five starts, or the published value where SLSQP fell short of it.
# Equalities hold exactly there, so a run that uses their tolerance can end a little lower.
# fmt: off
CUTEST_OPTIMA = {
    "ALSOTAME": 0.0470093987, "AVGASA": -4.63192555, "BIGGSC4": -24.5, "CAMSHAPE": -4.38599478,
    "CVXQP1": 181.040053, "EIGMAXA": -1.0, "HIMMELP2": -62.0538694, "HIMMELP5": -59.0131235,
    "HONG": 22.5710874, "HS18": 5.0, "HS21": -99.96, "HS23": 2.0, "HS30": 1.0, "HS31": 6.0,
    "HS34": -0.834032445, "HS35I": 0.111111111, "HS36": -3300.0, "HS37": -3456.0,
    "HS41": 1.92592593, "HS53": 4.09302326, "HS54": -0.908074758, "HS59": -7.80278947,
    "HS60": 0.0325682003, "HS62": -26272.5145, "HS65": 0.953528857, "HS66": 0.518163274,
    "HS68": -0.920425004, "HS69": -956.712887, "HS70": 0.00749846357, "HS71": 17.0140173,
    "HS72": 727.679358, "HS74": 5126.49811, "HS75": 5174.4127, "HS76I": -4.68181818,
    "HS80": 0.0539498478, "HS81": 0.0539498478, "HS84": -5280335.13, "HS95": 0.0156195252,
    "HS97": 3.13580912, "HS99": -831079892.0, "HS101": 1809.76477, "HS103": 543.667959,
    "HS104": 3.95116344, "HS106": 7049.24802, "HS111": -47.76109, "HS114": -1768.80696,
    "HS116": 97.5875096, "HS118": 664.82045, "JANNSON3": 4.55758537, "JANNSON4": 1.06088024,
    "LIN": -0.0201983117, "READING3": -0.191469667, "SVANBERG": 15.7315173,
    "SVANBERG_100_100": 166.1972, "SYNTHES1": 0.759284392, "TWOBARS": 1.50865242,
    "ZECEVIC2": -4.125, "ZECEVIC3": 97.3094501, "ZECEVIC4": 7.55750777,
}

# The first instance in five variables, a row for each objective. COCO has no public way to ask.
_COCO_OPTIMA = (
    1334.8211648, -1991.2260032, -4368.720032, -4187.884896, 57.2492864, 722.0898112,
    357.0254954, 756.4248843, 1405.3540512, 1388.9482144, 376.3794681, 342.8373848,
    863.387545, 950.8639562, 11705.0969254, 2063.234738, 794.6909863, 629.0289407,
    108.0139146, 89.9675813, 642.6700213, 55.05597, 26.7755423, 887.9183561,
    704.0442232, 58.3559807, 204.2905596, 74.9150841, 375.7122716, 166.2087804,
    2731.5953734, 636.5503386, 1523.6848975, 2579.4356213, 2297.3286142, 1083.7144274,
    32318.4139552, 1827.0628929, 33799.3189569, -2123.4621363, -99999.1100478, 10145.4841942,
    335.6, -3228.8, 1441.0, 296.9, 1116.7, -1811.9,
    1146.4, -10.2, 2215.6, 2170.2, -577.0, 10460.0,
)
# fmt: on
COCO_NUMBERS = {f"coco{number}": number for number in range(1, len(_COCO_OPTIMA) + 1)}


@cache
def cutest(name: str) -> BenchmarkProblem:
    """Load a problem of S2MPJ, the Python edition of CUTEst. Its starting point is not used."""
    source = require("optiprofiler.problem_libs.s2mpj", "suites").s2mpj_load(name)

    def simulator(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            inequalities = source.aub @ x - source.bub, source.cub(x)
            equalities = source.aeq @ x - source.beq, source.ceq(x)
            return np.hstack([source.fun(x), *inequalities, *equalities])

    return BenchmarkProblem(
        name,
        list(zip(source.xl.tolist(), source.xu.tolist(), strict=True)),
        600 if source.n >= 100 else min(20 * (source.n + 1), 300),
        simulator,
        CUTEST_OPTIMA[name],
        n_equalities=source.m_linear_eq + source.m_nonlinear_eq,
        gap_unit=max(1.0, abs(CUTEST_OPTIMA[name])),
    )


@cache
def coco(name: str) -> BenchmarkProblem:
    """Load a function of COCO's bbob-constrained suite."""
    number = COCO_NUMBERS[name]
    options = f"dimensions:5 function_indices:{number}"
    source = require("cocoex", "suites").Suite("bbob-constrained", "instances:1", options)[0]
    return BenchmarkProblem(
        name,
        list(zip(source.lower_bounds.tolist(), source.upper_bounds.tolist(), strict=True)),
        150,
        lambda x: np.hstack([source(x), source.constraint(x)]),
        _COCO_OPTIMA[number - 1],
        gap_unit=1.0,
    )


_THREE, _FOUR = {"n_var": 3}, {"n_var": 4}

#: Each problem's size where it is not pymoo's default, its reference point and its hypervolume.
PYMOO: dict[str, tuple[dict[str, int], tuple[float, ...], float]] = {
    "c2dtlz2": (_FOUR, (1.1, 1.1, 1.13), 0.7599),
    "c3dtlz4": (_FOUR | {"n_obj": 2}, (1.77, 1.76), 1.040),
    "ctp2": ({}, (1.08, 1.07), 0.4804),
    "ctp3": ({}, (1.07, 1.2), 0.5960),
    "ctp4": ({}, (1.08, 1.25), 0.6415),
    "ctp5": ({}, (1.09, 1.07), 0.4626),
    "ctp6": ({}, (1.1, 3.98), 2.007),
    "ctp7": ({}, (1.1, 1.15), 0.8829),
    "ctp8": ({}, (0.905, 3.93), 1.251),
    "dtlz7": (_FOUR, (0.967, 0.972, 6.34), 1.622),
    "kursawe": ({}, (-13.9, 1.17), 39.63),
    "mw1": (_THREE, (1.1, 1.08), 0.5718),
    "mw2": (_THREE, (1.1, 1.1), 0.7097),
    "mw3": (_THREE, (1.1, 1.1), 0.6647),
    "mw5": (_THREE, (1.1, 1.1), 0.3928),
    "mw6": (_THREE, (1.21, 1.21), 0.4838),
    "mw7": (_THREE, (1.27, 1.27), 0.6771),
    "mw9": (_THREE, (1.38, 1.43), 1.248),
    "mw10": (_THREE, (1.08, 1.25), 0.6047),
    "mw11": (_THREE, (2.23, 2.21), 2.150),
    "mw13": (_THREE, (1.65, 4.4), 3.478),
    "mw14": (_FOUR, (1.65, 1.65, 5.49), 7.545),
    "truss2d": ({}, (0.0561, 109000), 4615),
    "zdt3": (_THREE, (0.937, 1.18), 1.101),
}


@cache
def pymoo(name: str) -> TradeOff:
    """Load a problem. A run fails where pymoo gives no finite value, as on some bounds."""
    size, reference, hypervolume = PYMOO[name]
    source = require("pymoo.problems", "suites").get_problem(name, **size)

    def simulator(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            outputs = np.hstack(source.evaluate(x, return_values_of=["F", "G"]))
        return np.where(np.isfinite(outputs).all(), outputs, np.nan)

    bounds = [(float(low), float(high)) for low, high in zip(source.xl, source.xu, strict=True)]
    return trade_off(name, simulator, bounds, reference, hypervolume)
