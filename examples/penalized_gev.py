"""Penalised fits at several sites with one sandwich, as Siow and Gabda (2021) did for Sabah.

The data are real: the wettest month of each year at five Colorado stations, cut to the paper's
record length of 33 years.
"""

import numpy as np
import pandas as pd

from skextremes import PenalizedGEV
from skextremes.datasets import load_colorado_rain

data = load_colorado_rain().frame.query("year >= 1965")
data = data[data["station"].isin(data["station"].unique()[:5])]
X, y = data[["station", "year"]], data["rain_mm"]
stations = X[["station"]].drop_duplicates().set_index("station", drop=False)

levels = {"largest seen": y.groupby(X["station"]).max()}
for penalty in ("coles-dixon", "martins-stedinger"):
    model = PenalizedGEV(site="station", block="year", penalty=penalty).fit(X, y)
    print(f"\n{penalty}\n{model.summary().round(2).to_string()}")
    levels[penalty] = model.return_level(stations, 100)["estimate"]
print(f"\n100-year levels (mm)\n{pd.DataFrame(levels).round().to_string()}")

# The sites share their wet years, so a difference between two is better known than it seems.
contrast = np.zeros(len(model.params_))
contrast[[0, 3]] = 1, -1
print(f"\n{model.param_names_[0]} - {model.param_names_[3]} = {contrast @ model.params_:.1f}")
for name, covariance in (("naive", model.naive_cov_), ("sandwich", model.sandwich_cov_)):
    print(f"  {name} standard error {np.sqrt(contrast @ covariance @ contrast):.1f}")
