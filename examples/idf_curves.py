"""Intensity-duration-frequency curves that cannot cross: rainfall at Uccle, 1938-1972."""

import matplotlib.pyplot as plt
import numpy as np

from skextremes import GEVRegressor
from skextremes.datasets import load_uccle

HOURS = {"ten_minutes_mm": 1 / 6, "hour_mm": 1, "day_mm": 24}
rain = load_uccle().frame.melt("year", list(HOURS), value_name="depth")
rain["hours"] = rain["variable"].map(HOURS)
rain["log_hours"], rain["intensity"] = np.log(rain["hours"]), rain["depth"] / rain["hours"]

model = GEVRegressor(location=None, scaling="log_hours", block="year").fit(rain, rain["intensity"])
print(model.summary().round(3).to_string())

hours = np.geomspace(1 / 6, 24, 12)
levels = model.return_level({"log_hours": np.log(hours)}, [2, 10, 100])
figure, ax = plt.subplots(layout="constrained")
for period, curve in levels.groupby("period"):
    ax.fill_between(hours, curve["lower"], curve["upper"], alpha=0.2)
    ax.plot(hours, curve["estimate"], label=f"{period} years")
ax.scatter(rain["hours"], rain["intensity"], s=8, color="0.25", label="Annual maxima")
ax.set(xscale="log", yscale="log", xlabel="Duration (hours)", ylabel="Intensity (mm an hour)")
ax.xaxis.set_major_formatter("{x:g}")
ax.yaxis.set_major_formatter("{x:g}")
ax.legend(title="With 95% intervals", frameon=False)
figure.savefig("idf_curves.png", dpi=150)
print("Saved idf_curves.png")
