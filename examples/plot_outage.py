"""
A solver on a bad day
=====================

A real solver fails for two kinds of reason. Some settings do not converge, and skal should learn
to avoid them. Other failures come from outside, and must cost nothing. Here both happen.
"""

# %%
# A short script stands in for an aerofoil code. It reads fixed columns from its standard input,
# and beyond the stall it prints a last iterate that looks splendid. It needs a scratch disk.
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from skal import AugLagOptimizer, Command

SOLVER = """
import os, sys

line = input()
alpha, camber = float(line[:8]), float(line[8:16])
if not os.path.exists(sys.argv[1]):
    sys.exit("cannot open the scratch disk")
lift = 0.11 * alpha + 12 * camber
print("CL =", lift)
for station in range(1, 6):
    print("station", station, "Cp =", -lift * (1 + alpha / 8) / station)
if alpha + 60 * camber > 14:
    print("Convergence failed")
"""
folder = Path((temporary := tempfile.TemporaryDirectory()).name)
(folder / "solver.py").write_text(SOLVER)
(folder / "in.tmpl").write_text("{{alpha:8.3f}}{{camber:8.4f}}\n")
(disk := folder / "scratch").mkdir()

# %%
# On a cluster, one more argument makes each run a :doc:`job </clusters>`:
# ``queue={"scheduler": "slurm", "duration": "2:00:00"}``.
solver = Command(
    [sys.executable, "-S", "solver.py", disk],
    folder=folder,
    templates={"in.txt": "in.tmpl"},
    stdin="in.txt",
    patterns={"lift": r"CL = (\S+)", "suction": {"pattern": r"Cp = (\S+)", "take": "absmax"}},
    fail_on="Convergence failed",
)
opt = AugLagOptimizer(
    {"alpha": (0, 16), "camber": (0, 0.08)},
    objective="lift",
    maximize=True,
    constraints=["suction <= 3.5"],
    max_evals=25,
    warm_start=True,
    random_state=0,
)


# %%
# After ten runs the disk goes. skal repeats settings that worked, finds that they fail too, and
# stops.
def lose_the_disk(opt):
    if len(opt.history_) == 10:
        disk.rmdir()


try:
    opt.fit(solver, callback=lose_the_disk)
except OSError as error:
    print(error)

# %%
# With the disk back, the same call makes those runs again and goes on. The stored setting has
# just the digits that the solver read.
disk.mkdir()
opt.fit(solver)
temporary.cleanup()
print(opt.result_.x, f"gives a lift of {opt.result_.fun:.3f}")

# %%
# Only the runs beyond the stall remain as failures.
kinds = {
    "worked": ([run for run in opt.history_ if run.status == "complete"], {"marker": "."}),
    "did not converge": ([run for run in opt.history_ if run.status == "failed"], {"marker": "x"}),
    "made again after the outage": (
        [run for run in opt.history_ if run.corrections],
        {"s": 120, "facecolors": "none", "edgecolors": "k"},
    ),
}
for label, (runs, style) in kinds.items():
    points = ([run.x[name] for run in runs] for name in ("alpha", "camber"))
    plt.scatter(*points, label=label, **style)
plt.plot([14, 14 - 60 * 0.08], [0, 0.08], "k:", label="stall")
plt.xlabel("angle of attack")
plt.ylabel("camber")
plt.legend()
plt.show()
