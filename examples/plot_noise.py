"""
Noisy measurements
==================

With noise, the best reading is often a lucky one, and a run that reads as valid may not be. With
``noisy=True`` the models choose the answer, among the runs that are valid with a probability of at
least 95%.
"""

# %%
# Heat raises the yield up to a point, and the impurity all the way.
import matplotlib.pyplot as plt
import numpy as np

from skal import AugLagOptimizer

rng = np.random.default_rng(0)


def true_outputs(temperature):
    return 85 * np.exp(-(((temperature - 95) / 45) ** 2)), 2 * np.exp((temperature - 80) / 30)


def measure(setting):
    return rng.normal(true_outputs(setting["temperature"]), [4, 0.3])


opt = AugLagOptimizer(
    {"temperature": (40, 120)},
    objective="yield",
    maximize=True,
    constraints=["impurity <= 2"],
    noisy=True,
    max_evals=25,
    random_state=0,
).fit(measure)

# %%
# The answer comes with a standard deviation, and with its probability of being valid. Compare it
# with the best of the readings that were within the limit.
result = opt.result_
answer = result.x["temperature"]
print(f"Answer: {answer:.1f} °C, yield {result.fun:.1f} ± {result.fun_std:.1f}")
print(f"  Valid with probability {result.probability:.2f}")
print("  True yield {:.1f}, true impurity {:.2f}".format(*true_outputs(answer)))

luckiest = max((run for run in opt.history_ if run.valid), key=lambda run: run.fun)
print(f"Best reading: {luckiest.x['temperature']:.1f} °C, yield {luckiest.fun:.1f}")
print("  True yield {:.1f}, true impurity {:.2f}".format(*true_outputs(luckiest.x["temperature"])))

# %%
# The bands are two posterior standard deviations of the true value, so many readings lie outside
# them. The answer keeps as far from the limit as that uncertainty demands.
grid = np.linspace(40, 120, 200)
mean, std = opt.predict([{"temperature": value} for value in grid], return_std=True)
tried = [run.x["temperature"] for run in opt.history_]

_, axes = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
for j, (ax, name) in enumerate(zip(axes, ["yield", "impurity"], strict=True)):
    ax.fill_between(grid, mean[:, j] - 2 * std[:, j], mean[:, j] + 2 * std[:, j], alpha=0.2)
    ax.plot(grid, mean[:, j], label="model")
    ax.plot(grid, true_outputs(grid)[j], "k--", linewidth=1, label="truth")
    ax.plot(tried, [run.outputs[name] for run in opt.history_], "k.", label="readings")
    ax.axvline(answer, color="goldenrod", label="answer")
    ax.set_ylabel(name)
axes[0].legend(loc="lower right", ncols=2, frameon=False)
axes[1].axhspan(2, 9, color="#d55e00", alpha=0.08)
axes[1].text(41, 2.2, "over the limit", color="#d55e00")
axes[1].set(xlabel="temperature, °C", xlim=(40, 120), ylim=(0, 6))
plt.show()
