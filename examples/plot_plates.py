"""
Plates that share an oven
=========================

Six wells are heated together, so a plate has one temperature. Find the best temperature and
recipe in six plates.
"""

# %%
# ``same`` names what the runs of a batch must share. skal chooses the value for the whole plate.
import matplotlib.pyplot as plt
import numpy as np

from skal import AugLagOptimizer, Real


def assay(well):
    best_acid = 0.3 + well["temperature"] / 400
    misfit = ((well["temperature"] - 85) / 30) ** 2 + 8 * (well["acid"] - best_acid) ** 2
    return 90 * np.exp(-misfit)


opt = AugLagOptimizer(
    {"temperature": Real(20, 120, step=5), "acid": (0, 1)}, maximize=True, random_state=1
)
plates = []
for _ in range(6):
    plates.append(plate := opt.ask(6, same=["temperature"]))
    opt.tell_many(plate, [assay(well) for well in plate])
print("Temperatures:", [plate[0]["temperature"] for plate in plates])
print(f"Yield {opt.result_.fun:.1f} of a possible 90, at {opt.result_.x}")

# %%
# Each plate is a column of runs. The first two lie apart, to show what the temperature does.
temperature, acid = np.meshgrid(np.linspace(20, 120, 101), np.linspace(0, 1, 101))
truth = assay({"temperature": temperature, "acid": acid})

figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
shades = ax.contourf(temperature, acid, truth, 12, cmap="Blues", alpha=0.8)
labels = {}
for number, plate in enumerate(plates, start=1):
    at = plate[0]["temperature"]
    labels.setdefault(at, []).append(str(number))
    acids = [well["acid"] for well in plate]
    ax.scatter([at] * len(plate), acids, c="black", edgecolors="white", clip_on=False)
top = ax.secondary_xaxis("top", xlabel="plate")
top.set_xticks(list(labels), [",".join(numbers) for numbers in labels.values()])
best = opt.result_.x
ax.scatter(best["temperature"], best["acid"], s=220, marker="*", c="gold", edgecolors="black")
ax.set(xlabel="temperature", ylabel="acid")
figure.colorbar(shades, label="true yield")
plt.show()
