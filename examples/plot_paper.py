"""
The paper's method, step by step
================================

This builds one iteration of the method of Gramacy et al. (2016) from its parts, on the paper's toy
problem, and then runs the whole. :doc:`/method` says where each equation is in skal.
"""

# %%
# The problem
# -----------
# Minimise x0 + x1 on the unit square, with two constraints that only a simulator can evaluate. The
# optimum is 0.5998.
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import qmc

from skal import AugLagOptimizer
from skal.formulas import expected_lagrangian, monte_carlo_improvement
from skal.lagrangian import Lagrangian
from skal.models import GaussianProcess
from skal.plots import plot_multipliers, plot_validity


def simulate(x):
    a, b = x.T
    wave = np.sin(2 * np.pi * (a**2 - 2 * b))
    return np.array([1.5 - a - 2 * b - wave / 2, a**2 + b**2 - 1.5]).T


axis = np.linspace(0, 1, 101)
grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
f, c = grid.sum(axis=1), simulate(grid)


def draw(panels, runs=()):
    """Shade each (title, values, point). The line is the true edge of the valid region."""
    _, axes = plt.subplots(1, len(panels), figsize=(9, 3.3), sharey=True, layout="constrained")
    for ax, (title, values, point) in zip(axes, panels, strict=True):
        ax.contourf(axis, axis, values.reshape(101, 101), 14, cmap="Blues")
        ax.contour(axis, axis, c.max(axis=1).reshape(101, 101), [0], colors="#d55e00")
        ax.scatter(*np.reshape(runs, (-1, 2)).T, c="black", edgecolors="white")
        if point is not None:
            ax.plot(*point, "*", color="gold", mec="black", markersize=15, clip_on=False, zorder=3)
        ax.set_title(title, fontsize="medium")
        ax.set(aspect="equal", xticks=[0, 1], yticks=[0, 1])


# %%
# The outer loop
# --------------
# Algorithm 1 minimises the augmented Lagrangian (Eq. 3). Then it raises λ where a constraint is
# violated, and halves ρ. If evaluations were free, a grid could do the minimising. Dark is low
# here, and the star is the minimum. On this problem it swings between the two sides of the first
# constraint, and closes in on the optimum from outside as ρ shrinks.
lagrangians, panels = [Lagrangian(np.zeros(2), penalty=0.5)], []
for k in range(1, 12):
    lagrangian = lagrangians[-1]
    values = lagrangian.value(f, c)
    best = values.argmin()
    if k in (1, 2, 11):
        title = f"k = {k}: λ₁ = {lagrangian.multipliers[0]:.2g}, ρ = {lagrangian.penalty:.2g}"
        panels.append((title, -np.log(values), grid[best]))
    lagrangians.append(lagrangian.updated(c[best]))
draw(panels)

# %%
# The surrogates
# --------------
# Evaluations are not free. So each constraint gets a Gaussian process of its own, here fitted to
# ten runs. The objective is known, and needs none. Dark is high here.
X = qmc.LatinHypercube(2, rng=0).random(10)
C = simulate(X)
predictions = [GaussianProcess().fit(X, y).predict(grid, return_std=True) for y in C.T]
c_mean, c_std = np.moveaxis(predictions, 0, -1)
draw(
    [
        ("first constraint", c[:, 0], None),
        ("its posterior mean", c_mean[:, 0], None),
        ("its posterior standard deviation", c_std[:, 0], None),
    ],
    X,
)

# %%
# The inner loop
# --------------
# The surrogates make the Lagrangian a random variable, Y. The next run is where its mean is least
# (EY, Eq. 6), or where its expected improvement is greatest (EI, Eq. 8). Dark is promising.
lagrangian = lagrangians[2]
values = lagrangian.value(f, c)
ey = expected_lagrangian(f, c_mean, c_std, lagrangian)

draws = c_mean + c_std * np.random.default_rng(0).normal(size=(200, 1, 2))
y_min = lagrangian.value(X.sum(axis=1), C).min()
ei = monte_carlo_improvement(f[None], draws, lagrangian, y_min)
draw(
    [
        ("true Lagrangian", -np.log(values), grid[values.argmin()]),
        ("EY", -np.log(ey), grid[ey.argmin()]),
        ("EI", ei, grid[ei.argmax()]),
    ],
    X,
)

# %%
# The whole method
# ----------------
# ``from_paper`` runs both loops with the paper's settings.
problem = {"bounds": [(0, 1), (0, 1)], "objective": "x0 + x1", "random_state": 0}
paper = AugLagOptimizer.from_paper(variant="ei", max_evals=60, **problem).fit(simulate)
print(f"The paper's method: f = {paper.result_.fun:.4f} after 60 runs")
plot_validity(paper)

# %%
# Its multipliers swing as they did on the grid, while ρ is halved.
plot_multipliers(paper)

# %%
# The default search adds local steps on the same surrogates.
default = AugLagOptimizer(max_evals=40, **problem).fit(simulate)
print(f"The default search: f = {default.result_.fun:.4f} after 40 runs")
plt.show()

# sphinx_gallery_thumbnail_number = 3
