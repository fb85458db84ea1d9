"""
An outside simulator
====================

Find the lightest beam that a solver accepts. The solver is a program that reads a deck, prints a
log, and sometimes fails. :class:`skal.Command` runs it with no wrapper.
"""

# %%
# A short script stands in for the solver. It stops with an error if the section is too slender.
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from skal import AugLagOptimizer, Command
from skal.plots import plot_progress, plot_validity

SOLVER = """
import sys, tomllib

deck = tomllib.load(open("beam.toml", "rb"))
b, h, load, span = deck["width"], deck["height"], deck["load"], deck["span"]
if h > 6 * b:
    sys.exit("ERROR: the section buckles")
print(f"Mass: {7.85e-6 * b * h * span:.6f} kg")
print(f"Peak stress: {6 * load * span / (b * h**2):.4f} MPa")
"""
DECK = """
width = {{width}}
height = {{height}}
load = 4000
span = 1000
"""

# %%
# For each run, skal fills in the template in a copy of the folder, and reads the log by regular
# expressions. ``skal run`` does the same from a :doc:`study file </simulators>`.
opt = AugLagOptimizer(
    {"width": (5, 50), "height": (30, 130)},
    objective="mass",
    constraints=["stress <= 200"],
    max_evals=30,
    random_state=0,
)
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "solver.py").write_text(SOLVER)
    Path(folder, "beam.tmpl").write_text(DECK)
    solver = Command(
        [sys.executable, "solver.py"],
        folder=folder,
        templates={"beam.toml": "beam.tmpl"},
        patterns={"mass": r"Mass: (\S+)", "stress": r"Peak stress: (\S+)"},
        timeout=60,
    )
    opt.fit(solver)

print("{width:.1f} by {height:.1f} mm".format(**opt.result_.x), f"weighs {opt.result_.fun:.2f} kg")

# %%
# A failed run does not stop the search. It keeps the end of what the solver printed, and teaches
# skal where not to go.
failed = [run for run in opt.history_ if run.status == "failed"]
print(f"{len(failed)} runs failed:", *{run.note for run in failed}, sep="\n")

# %%
# The dashed lines are the mass. The lightest beam is at the stress limit, and as slender as the
# solver allows.
plot_validity(opt)

# %%
# Failed runs have no mass, and are drawn at the top.
plot_progress(opt)
plt.show()
