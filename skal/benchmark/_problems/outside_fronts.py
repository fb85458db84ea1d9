"""Problems with several objectives, from pymoo."""

from functools import cache

import numpy as np

from skal._utils.extras import require
from skal._utils.types import Floats
from skal.benchmark._problems.trade_offs import TradeOff, trade_off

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
