"""
Variables that apply only sometimes
===================================

A powder is dried in air, in an oven or in a vacuum. Only the oven has a temperature, and only the
vacuum a pressure. Find the cheapest way to get it dry enough.
"""

# %%
# ``when`` says where a variable applies. Elsewhere it is None.
import matplotlib.pyplot as plt
import numpy as np

from skal import AugLagOptimizer, Categorical, Real


def dry(run):
    rate, power = 0.15, 0.0
    if run["method"] == "oven":
        rate, power = 0.1 * np.exp(run["temperature"] / 60), (run["temperature"] / 90) ** 3
    elif run["method"] == "vacuum":
        rate, power = 0.9 - 0.3 * np.log10(run["pressure"]), 1 + 4 / np.sqrt(run["pressure"])
    return {"cost": run["hours"] * (1 + power), "water": 20 * np.exp(-rate * run["hours"])}


opt = AugLagOptimizer(
    {
        "method": Categorical(["air", "oven", "vacuum"]),
        "temperature": Real(40, 160, when="method == 'oven'"),
        "pressure": Real(1, 100, log=True, when="method == 'vacuum'"),
        "hours": (1, 24),
    },
    objective="cost",
    constraints=["water <= 1"],
    max_evals=30,
    random_state=0,
).fit(dry)
print(f"Cost {opt.result_.fun:.1f} at {opt.result_.x}")

# %%
# Each method has its own variables. No run in air was spent on a temperature or a pressure.
figure, axes = plt.subplots(
    1, 3, figsize=(8, 3.8), sharey=True, width_ratios=[1, 3, 3], layout="constrained"
)
own_variables = {"air": None, "oven": "temperature", "vacuum": "pressure"}
for ax, (method, own) in zip(axes, own_variables.items(), strict=True):
    for run in opt.history_:
        if run.x["method"] == method:
            look = {"c": "black"} if run.valid else {"c": "white", "edgecolors": "#d55e00"}
            if run.id == opt.result_.id:
                look = {"s": 220, "marker": "*", "c": "gold", "edgecolors": "black", "zorder": 3}
            ax.scatter(run.x.get(own, 0), run.x["hours"], **look)
    ax.set(title=method, xlabel=own)
axes[0].set(ylabel="hours", xticks=[])
axes[2].set(xscale="log")
figure.suptitle("Black runs were dry enough, and the star is the answer", fontsize="medium")
plt.show()
