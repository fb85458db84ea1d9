"""The standard sets of runs. They go by name, so that the command line loads no NumPy."""

from typing import NamedTuple


class Experiment(NamedTuple):
    """Solvers, each with its number of seeds, on problems."""

    seeds: dict[str, int]
    problems: tuple[str, ...]
    first_seed: int = 0


#: The search is tuned on seeds below this one.
FIRST_TEST_SEED = 1000


MAIN = ("toy", "gardner", "spring", "vessel", "beam", "hartmann6", "reducer", "g07")
HELD_OUT = ("g01", "g04", "g06", "g08", "g09", "g24", "truss", "townsend")
TRANSFORMED = tuple(f"{name}+shifted+rotated+rescaled" for name in MAIN)
NONSMOOTH = tuple(
    f"{name}+{variant}"
    for variant in ("rough", "failing", "passfail")
    for name in ("toy", "beam", "g04", "truss")
)

# External problems come in two halves. The search is tuned on those named "to tune".
# fmt: off
CUTEST_TO_TUNE = (
    "AVGASA", "HIMMELP2", "HS18", "HS23", "HS30", "HS34", "HS36", "HS59", "HS70", "HS76I", "HS95",
    "HS101", "HS106", "HS118", "SVANBERG", "TWOBARS", "ZECEVIC3",
)
CUTEST = (
    "BIGGSC4", "CAMSHAPE", "HIMMELP5", "HS21", "HS31", "HS35I", "HS37", "HS65", "HS66", "HS72",
    "HS84", "HS97", "HS103", "HS104", "HS116", "JANNSON4", "SYNTHES1", "ZECEVIC2", "ZECEVIC4",
)
EQUALITIES_TO_TUNE = (
    "EIGMAXA", "HS41", "HS53", "HS60", "HS62", "HS68", "HS74", "HS80", "HS111", "HS114",
)
EQUALITIES = (
    "ALSOTAME", "CVXQP1", "HONG", "HS54", "HS69", "HS71", "HS75", "HS81", "HS99", "JANNSON3", "LIN",
    "READING3",
)
HARD_FRONTS_TO_TUNE = (
    "c2dtlz2", "ctp2", "ctp3", "ctp6", "ctp7", "mw1", "mw2", "mw3", "mw7", "mw11", "truss2d",
    "zdt3",
)
HARD_FRONTS = (
    "c3dtlz4", "ctp4", "ctp5", "ctp8", "dtlz7", "kursawe", "mw5", "mw6", "mw9", "mw10", "mw13",
    "mw14",
)
# fmt: on
# COCO has nine objectives with six numbers of limits each. A chequerboard gives both halves all.
COCO_TO_TUNE, COCO = (
    tuple(f"coco{i + 1}" for i in range(54) if sum(divmod(i, 6)) % 2 == half) for half in (0, 1)
)
PLANTS_TO_TUNE, PLANTS = (tuple(f"plant{first + i}" for i in range(4)) for first in (1, 5))
MANY_LIMITS = ("reducer", "SVANBERG", "HS116", "HS118", "CAMSHAPE", "coco24")

FOUR_SCREENS = ("arylation", "arylation-cost", "suzuki", "barrel")
HELD_OUT_SCREENS = ("amidation", "deoxyfluorination", "ni_borylation")
ONE_TEMPERATURE = ("arylation-90", "arylation-105", "arylation-120")
TRANSFER = tuple(f"{name}-transfer" for name in ONE_TEMPERATURE)
NOISY = tuple(f"{name}+noisy" for name in ("toy", "hartmann6", "g04", "vessel"))
NOISY_TO_TUNE = tuple(
    f"{name}+noisy" for name in ("gardner", "g24", "townsend", "truss", "spring", "selectivity")
)
RECIPES = ("colour", "selectivity", "unit-cost")
HIERARCHICAL = ("hier-goldstein", "hier-rosenbrock", "hier-beam")
FRONTS = ("bnh", "srn", "tnk", "osy", "welded_beam", "carside")

#: The rows of the paper's Figures 2 and 5, by the solver that rebuilds each.
PAPER_ROWS = {
    "skal-ei": "EI",
    "skal-ei-nomax": "EI-nomax",
    "skal-ey": "EY",
    "skal-ey-nomax": "EY-nomax",
    "annealing": "SANN",
    "mads-al": "MADS-AL",
    "entropy": "AsyEnt",
    "mads": "MADS",
    "model-al": "model",
}
FIGURE_SOLVERS = ("skal", *PAPER_ROWS, "random-oic")

_LOCAL_PEERS = {"cobyqa": 20, "cobyla": 20, "nomad": 5}
_FEW_SEEDS = {"skal": 10, "cobyqa": 10, "cobyla": 10}
_EXTERNAL = {"skal": 2, "cobyqa": 2, "cobyla": 2}
_SCREENING = {"skal": 60, "skal-noisy": 60, "random-rows": 400}

SUITES = {
    "main": [Experiment({"skal": 20, "optuna": 3, "botorch": 3, **_LOCAL_PEERS}, MAIN)],
    "figure2": [Experiment(dict.fromkeys(FIGURE_SOLVERS, 100), ("toy+known",))],
    "figure5": [Experiment(dict.fromkeys(FIGURE_SOLVERS, 30) | {"entropy": 10}, ("lockwood",))],
    "large": [Experiment({"skal": 10}, ("ackley10",)), Experiment({"skal": 5}, ("keane30",))],
    "cases": [
        Experiment({"skal": 20}, ("gsbp", "vessel-stepped", "toy-noisy", "toy-failing")),
        Experiment({"skal-batch4": 20}, ("beam",)),
    ],
    "held-out": [Experiment(_FEW_SEEDS, HELD_OUT)],
    "moved": [Experiment({"skal": 10}, TRANSFORMED)],
    "harsh": [Experiment(_FEW_SEEDS, NONSMOOTH)],
    "cutest": [Experiment(_EXTERNAL, CUTEST, FIRST_TEST_SEED)],
    "cutest-tune": [Experiment(_EXTERNAL, CUTEST_TO_TUNE)],
    "equalities": [Experiment(_EXTERNAL, EQUALITIES, FIRST_TEST_SEED)],
    "equalities-tune": [Experiment(_EXTERNAL, EQUALITIES_TO_TUNE)],
    "coco": [Experiment(_EXTERNAL, COCO, FIRST_TEST_SEED)],
    "coco-tune": [Experiment(_EXTERNAL, COCO_TO_TUNE)],
    "plants": [Experiment({"skal": 3, "nomad": 3}, PLANTS, FIRST_TEST_SEED)],
    "plants-tune": [Experiment({"skal": 3, "nomad": 3}, PLANTS_TO_TUNE)],
    "limits": [Experiment({"skal": 1}, MANY_LIMITS, FIRST_TEST_SEED)],
    "svanberg": [Experiment({"skal": 1}, ("SVANBERG_100_100",), FIRST_TEST_SEED)],
    "screens": [
        Experiment(_SCREENING, FOUR_SCREENS, FIRST_TEST_SEED),
        Experiment({"baybe": 20}, ("arylation", "barrel"), FIRST_TEST_SEED),
    ],
    "held-out-screens": [
        Experiment({"skal": 60, "random-rows": 400}, HELD_OUT_SCREENS, FIRST_TEST_SEED)
    ],
    "descriptors": [
        Experiment({"skal": 60, "baybe": 20}, ("arylation-descriptors",), FIRST_TEST_SEED)
    ],
    "replicates": [
        Experiment(
            {"skal-noisy": 60, "baybe": 20, "random-rows": 400},
            ("barrel-replicates",),
            FIRST_TEST_SEED,
        )
    ],
    "one-temperature": [Experiment({"skal": 20}, ONE_TEMPERATURE, FIRST_TEST_SEED)],
    "transfer": [Experiment({"skal": 20}, TRANSFER, FIRST_TEST_SEED)],
    "noisy": [Experiment({"skal-batch5": 40, "botorch-batch5": 10}, NOISY, FIRST_TEST_SEED)],
    **{
        f"noisy-{variant}": [
            Experiment(
                {"skal-batch5": 40}, tuple(f"{name}+{variant}" for name in NOISY), FIRST_TEST_SEED
            )
        ]
        for variant in ("wild", "blocks", "fblocks")
    },
    "noisy-tune": [Experiment({"skal-batch5": 20}, NOISY_TO_TUNE)],
    "formulas": [Experiment({"skal-formulas": 20, "skal": 20}, RECIPES, FIRST_TEST_SEED)],
    "conditional": [Experiment({"skal-when": 20, "skal-flat": 20}, HIERARCHICAL, FIRST_TEST_SEED)],
    "fronts": [Experiment({"skal": 10, "optuna": 3, "botorch": 3}, FRONTS, FIRST_TEST_SEED)],
    "long-fronts": [
        Experiment({"skal": 10}, tuple(f"{name}-long" for name in FRONTS[:4]), FIRST_TEST_SEED)
    ],
    "hard-fronts": [Experiment({"skal": 10, "optuna": 3}, HARD_FRONTS, FIRST_TEST_SEED)],
    "hard-fronts-tune": [Experiment({"skal": 10, "optuna": 3}, HARD_FRONTS_TO_TUNE)],
    "screen-front": [
        Experiment(
            {"skal": 20, "baybe": 5, "random-rows": 400}, ("arylation-front",), FIRST_TEST_SEED
        )
    ],
}

#: What is measured of skal alone, and is not a set of runs.
MEASUREMENTS = ("scaling", "workers", "advice", "calibration", "page")
WORKER_SEEDS = 20
FORECAST_SEEDS = 4
FORECAST_PROBLEMS = ("toy", "hartmann6", "g04", "vessel", "beam", "g09")
FORECAST_SCREENS = ("arylation", "suzuki", "barrel-replicates", "p3ht", *HELD_OUT_SCREENS)
ADVICE_SEEDS = 10
#: The share of the objective's interquartile range that is not worth going on for, without noise.
NEGLIGIBLE = 0.01
STOPPING_RULE_PROBLEMS = {"smooth": HELD_OUT, "noisy": NOISY, "screens": FOUR_SCREENS}
