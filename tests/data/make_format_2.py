"""How format-2.db was made. Never make it again: it stands for the files that users have.

It holds what format 2 added: readings, extras, exclusions, formulas of outputs, two objectives,
candidates, descriptors, an added variable and a repeat.
"""

from itertools import product
from pathlib import Path

from skal import AugLagOptimizer, Categorical

path = Path(__file__).with_name("format-2.db")
assert not path.exists()
bounds = {"t": (20, 80), "solvent": Categorical(["a", "b"], descriptors={"a": [1], "b": [3]})}
opt = AugLagOptimizer(
    bounds,
    outputs=["made", "waste", "peak"],
    objective=["made", "abs(peak - 532)"],
    maximize=[True, False],
    constraints=["waste / made <= 0.05"],
    meanings={"n.d.": "<0.01"},
    storage=path,
)
opt.tell({"t": 20, "solvent": "a"}, ["61.5 +- 2", "n.d.", 530], extras={"operator": "Ö"})
opt.tell({"t": 40, "solvent": "b"}, ["70; 72", 1, 540])
opt.tell({"t": 60, "solvent": "a"}, [99, 0, 532])
opt.tell({"t": 80, "solvent": "b"}, [">=90", ">1", 532])
opt.exclude([2, 3], note="balance was off")
opt.include(2)
opt.set_params(
    bounds=bounds | {"stir": (100, 900)},
    earlier={"stir": 300},
    candidates=list(product([20, 40, 60, 80], "ab", [300, 600])),
)
opt.ask(repeat=1)
opt.ask()
