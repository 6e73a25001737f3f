"""Trends, a common shape and return levels for several rivers, as Cheong and Gabda did for Sabah.

The data are real: annual floods at two gauges each on the Fox and the Ocmulgee.
"""

import pandas as pd

from skextremes import PenalizedGEV, PooledShapeGEV, likelihood_ratio_test
from skextremes.datasets import load_fox, load_ocmulgee

data = pd.concat([load_fox().frame, load_ocmulgee().frame])
X, y = data[["station", "year"]], data["flow_kcfs"]
roles = {"site": "station", "block": "year"}

separate = PenalizedGEV(penalty=None, **roles).fit(X, y)
trends = PenalizedGEV(location=["year"], penalty=None, **roles).fit(X, y)
print("A trend in the location, site by site")
by_site = likelihood_ratio_test(separate, trends, random_state=0).by_site
print(by_site[["statistic", "pvalue"]].round(3).to_string())

pooled = PooledShapeGEV(**roles).fit(X, y)
test = likelihood_ratio_test(pooled, separate, random_state=0)
print(f"\nA common shape: p = {test.pvalue:.2f} ({test.unadjusted_pvalue:.2f} if unadjusted)")
print(pooled.summary().round(2).to_string())

stations = X[["station"]].drop_duplicates().set_index("station", drop=False)
print("\nReturn levels (1000 cfs)")
print(pooled.return_level(stations, [10, 100]).round(1).to_string())
