"""
A trade-off between objectives
==============================

More catalyst and more time give a higher conversion, at a higher cost. With a list of objectives,
skal looks for the Pareto front: the valid runs that no other beats in both.
"""

# %%
# The conversion is measured. The cost is a formula of the variables, so it needs no model. A limit
# on an objective says which part of the front is wanted.
import matplotlib.pyplot as plt
import numpy as np

from skal import AugLagOptimizer
from skal.plots import plot_front, plot_front_settings


def reactor(x):
    rate = 0.4 * x["catalyst"] * np.exp((x["temperature"] - 70) / 30)
    return {
        "conversion": 100 * (1 - np.exp(-rate * x["hours"])),
        "impurity": 0.5 * x["hours"] * np.exp((x["temperature"] - 70) / 20),
    }


opt = AugLagOptimizer(
    {"hours": (0.5, 8), "catalyst": (0.1, 3), "temperature": (40, 100)},
    objective=["5 * hours + 40 * catalyst", "conversion"],
    maximize=[False, True],
    constraints=["impurity <= 2", "conversion >= 30"],
    max_evals=40,
    random_state=0,
).fit(reactor)

cost, conversion = opt.result_.fun
print(f"{len(opt.result_.front)} runs are on the front.")
print(f"The balanced one converts {conversion:.0f}% at a cost of {cost:.0f}.")

# %%
# The star is the :doc:`balanced run </tradeoffs>`, which is the one in ``result_.x``.
plot_front(opt)

# %%
# The settings along the front show which variables make the trade.
plot_front_settings(opt, "conversion")
plt.show()
