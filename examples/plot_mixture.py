"""
A mixture
=========

Find the strongest blend of resin, filler and solvent that is still thin enough to pour. The shares
sum to 100, and are weighed to the nearest 1.
"""

# %%
# The sum is a *known constraint*, which every suggestion keeps. The viscosity is a *limit on an
# output*, which skal has to learn by measuring it.
import matplotlib.pyplot as plt
import numpy as np

from skal import AugLagOptimizer, Real


def measure(blend):
    resin, filler = blend["resin"] / 100, blend["filler"] / 100
    return {
        "strength": 40 * resin + 10 * filler + 150 * resin * filler,
        "viscosity": np.exp(3 * resin + 2 * filler + 5 * filler**2),
    }


parts = ["resin", "filler", "solvent"]
opt = AugLagOptimizer(
    dict.fromkeys(parts, Real(0, 100, step=1)),
    objective="strength",
    maximize=True,
    constraints=["viscosity <= 12"],
    known_constraints=["resin + filler + solvent == 100"],
    max_evals=16,
    random_state=0,
).fit(measure)
print(f"Strength {opt.result_.fun:.1f} at {opt.result_.x}")

# %%
# There are 5,151 blends, so the answer can be checked against them all.
shares = np.array([(a, b, 100 - a - b) for a in range(101) for b in range(101 - a)])
truth = measure(dict(zip(parts, shares.T, strict=True)))
print(f"Best of all: {truth['strength'][truth['viscosity'] <= 12].max():.1f}")

# %%
# ``predict`` gives the objective, and then the limited outputs. Here is what the models have
# learned, on the triangle of all blends.
strength, viscosity = opt.predict([dict(zip(parts, row, strict=True)) for row in shares]).T
corners = np.array([[1, 0], [0.5, np.sqrt(3) / 2], [0, 0]])
x, y = (shares @ corners).T
runs = np.array([[run.setting[part] for part in parts] for run in opt.history_]) @ corners
valid = np.array([run.valid for run in opt.history_])
best = [opt.result_.x[part] for part in parts] @ corners

figure, ax = plt.subplots(figsize=(7, 5), layout="constrained")
shades = ax.tricontourf(x, y, strength, 12, cmap="Blues", alpha=0.8)
ax.tricontour(x, y, viscosity, [12], colors="#d55e00")
ax.plot([], [], color="#d55e00", label="predicted viscosity of 12")
ax.scatter(*runs[valid].T, c="black", edgecolors="white", label="valid run", clip_on=False)
ax.scatter(*runs[~valid].T, c="white", edgecolors="#d55e00", label="too thick", clip_on=False)
ax.scatter(*best, s=220, marker="*", c="gold", edgecolors="black", label="answer", zorder=3)
for part, (across, up) in zip(parts, 100 * corners, strict=True):
    ax.text(across, up + (4 if up else -5), f"all {part}", ha="center", va="center")
ax.set(aspect="equal", xlim=(-8, 108), ylim=(-8, 94))
ax.set_axis_off()
ax.legend(loc="upper left", frameon=False, fontsize="small")
figure.colorbar(shades, label="predicted strength", shrink=0.7)
plt.show()
