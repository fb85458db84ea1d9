"""
A screen of reaction conditions
===============================

Which of 240 combinations of ligand, base, solvent and temperature gives the highest yield? skal
picks them in batches of five, and learns from each batch which choices are good.
"""

# %%
# A table stands in for the laboratory. Each choice has an effect of its own, and ligands and bases
# also act in pairs.
from itertools import product

import matplotlib.pyplot as plt
import numpy as np

from skal import AugLagOptimizer, Categorical
from skal.plots import plot_effect, plot_progress

choices = {
    "ligand": [f"L{i}" for i in range(1, 11)],
    "base": ["KOAc", "K2CO3", "CsF", "Et3N"],
    "solvent": ["DMF", "toluene"],
    "temperature": [60, 80, 100],
}
rng = np.random.default_rng(3)
ligand, base, solvent, heat = np.ix_(rng.normal(size=10), [0.6, 0, 1, -1], [0.5, 0], [-1, 0.3, 0])
pairs = rng.normal(0, 0.5, (10, 4, 1, 1))
table = 100 / (1 + np.exp(2 - 0.7 * ligand - base - solvent - heat - pairs))


def cell(setting):
    return tuple(values.index(setting[name]) for name, values in choices.items())


# %%
# Ask for a batch, run it, and tell the results. With ``storage="screen.db"``, the steps could be
# days apart. If only some combinations can be run, list them as ``candidates``.
opt = AugLagOptimizer(
    {name: Categorical(values) for name, values in choices.items()},
    objective="yield",
    maximize=True,
    random_state=0,
)
for _ in range(6):
    batch = opt.ask(5)
    opt.tell_many(batch, [table[cell(setting)] for setting in batch])

print(f"Best of 30 runs: {opt.result_.fun:.1f}% with {opt.result_.x}")
print(f"Best of all {table.size}: {table.max():.1f}%")

# %%
# The colours are the whole table, which skal never sees. Each circle is a run, with the number of
# its batch.
figure, ax = plt.subplots(figsize=(8, 4.8), layout="constrained")
image = ax.imshow(table.reshape(10, -1), cmap="Blues", vmin=0, vmax=100, aspect="auto")
for i, run in enumerate(opt.history_):
    row, *rest = cell(run.setting)
    face = "gold" if run.id == opt.result_.id else "white"
    circle = {"boxstyle": "circle,pad=0.2", "facecolor": face}
    column = np.ravel_multi_index(rest, table.shape[1:])
    ax.text(column, row, i // 5 + 1, ha="center", va="center", bbox=circle)
conditions = product(choices["solvent"], choices["temperature"])
ax.set_xticks(range(24), 4 * [f"{name}, {degrees} °C" for name, degrees in conditions], rotation=90)
ax.set_yticks(range(10), choices["ligand"])
ax.secondary_xaxis("top").set_ticks(2.5 + 6 * np.arange(4), choices["base"])
ax.vlines([5.5, 11.5, 17.5], -0.5, 9.5, color="white", linewidth=3)
figure.colorbar(image, label="true yield, %")

# %%
# In a real campaign, these are the pictures to look at: the progress, and the model's ranking of
# the ligands, each with its number of runs.
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
plot_progress(opt, ax=left)
plot_effect(opt, "ligand", ax=right)
plt.show()
