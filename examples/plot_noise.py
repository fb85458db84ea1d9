"""
Noisy measurements
==================

With noise, the best reading is often a lucky one, and a run that reads as valid may not be. With
``noisy=True`` the models choose the answer, among the runs that are valid with a probability of at
least 95%. Here each day also has an offset of its own, and one reading is mistyped.
"""

# %%
# Heat raises the yield up to a point, and the impurity all the way.
import warnings

import matplotlib.pyplot as plt
import numpy as np

from skal import AugLagOptimizer

rng = np.random.default_rng(0)


def true_outputs(temperature):
    return 85 * np.exp(-(((temperature - 95) / 45) ** 2)), 2 * np.exp((temperature - 80) / 30)


opt = AugLagOptimizer(
    {"temperature": (40, 120)},
    objective="yield",
    maximize=True,
    constraints=["impurity <= 2"],
    noisy=True,
    blocks="day",
    output_bounds={"yield": (0, 100), "impurity": (0, None)},
    min_gain=3,
    random_state=0,
)

# %%
# There are five runs a day. On the fifth, a decimal point slips, and ``tell`` warns of it.
with warnings.catch_warnings(record=True, action="always") as caught:
    for day in range(1, 7):
        offset = [rng.normal(0, 4), 0]
        for i, setting in enumerate(opt.ask(5)):
            readings = rng.normal(true_outputs(setting["temperature"]), [2, 0.2]) + offset
            if (day, i) == (5, 0):
                readings[0] /= 10
            opt.tell(setting, readings.round(2), extras={"day": day})
for warning in caught:
    print(warning.message)

# %%
# ``explain`` says what the ± is of, which reading the models leave out, how much the days differ,
# and whether more runs are likely to gain ``min_gain``.
said = opt.explain()
print(said)

# %%
# Compare the answer with the best of the readings that were within the limit.
luckiest = max((run for run in opt.history_ if run.valid), key=lambda run: run.fun)
for name, run in [("Answer", opt.result_), ("Best reading", luckiest)]:
    temperature = run.x["temperature"]
    print(f"{name}: {temperature:.1f} °C, yield {run.fun:.1f}")
    print("  True yield {:.1f}, true impurity {:.2f}".format(*true_outputs(temperature)))

# %%
# The dark bands are two standard deviations of the true mean, and the pale ones of one reading, on
# any day. The answer keeps as far from the limit as the dark band demands.
grid = np.linspace(40, 120, 200)
settings = [{"temperature": value} for value in grid]
mean, std = opt.predict(settings, return_std=True)
_, reading_std = opt.predict(settings, return_std=True, noise=True)
tried = {run.id: run.x["temperature"] for run in opt.history_}

_, axes = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
for j, (ax, name) in enumerate(zip(axes, ["yield", "impurity"], strict=True)):
    for reach, alpha in [(2 * reading_std[:, j], 0.12), (2 * std[:, j], 0.25)]:
        ax.fill_between(grid, mean[:, j] - reach, mean[:, j] + reach, color="C0", alpha=alpha, lw=0)
    ax.plot(grid, mean[:, j], label="model")
    ax.plot(grid, true_outputs(grid)[j], "k--", linewidth=1, label="truth")
    ax.plot(tried.values(), [run.outputs[name] for run in opt.history_], "k.", label="readings")
    for suspect in (one for one in said.suspects if one["output"] == name):
        ax.plot(tried[suspect["id"]], suspect["read"], "x", color="#d55e00", label="suspect")
    ax.axvline(opt.result_.x["temperature"], color="goldenrod", label="answer")
    ax.set_ylabel(name)
axes[0].legend(loc="lower right", ncols=2, frameon=False)
axes[0].set_ylim(0, 100)
axes[1].axhspan(2, 9, color="#d55e00", alpha=0.08)
axes[1].text(41, 2.2, "over the limit", color="#d55e00")
axes[1].set(xlabel="temperature, °C", xlim=(40, 120), ylim=(0, 6))
plt.show()
