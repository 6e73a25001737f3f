"""From gauge records to design storms, as Wang, Gebremichael and Yan did for Connecticut.

The data are simulated: hourly rain at 12 gauges, with storms like those of the paper's Table 1.
"""

import numpy as np
from sklearn.model_selection import GridSearchCV

from skextremes import KernelWeightedCopula
from skextremes.datasets import make_rain_series
from skextremes.diagnostics import independence_test
from skextremes.model_selection import BlockKFold, smallest_within
from skextremes.plotting import BandwidthDisplay, RankScatterDisplay
from skextremes.preprocessing import annual_extreme_events

rain, stations = make_rain_series(random_state=0)
storms = annual_extreme_events(rain).join(stations, on="site")
X, y = storms[["lon", "lat", "site", "year"]], storms[["volume", "duration", "peak"]]

RankScatterDisplay.from_data(y).figure_.savefig("ranks.png")
print(independence_test(y, random_state=0).subsets.round(3).to_string())

search = GridSearchCV(
    KernelWeightedCopula(site="site", block="year", margins=["lognormal", "gamma", "lognormal"]),
    {"bandwidth": [0, 0.1, 0.25, 0.5, 1, 2, np.inf]},
    cv=BlockKFold("year"),
    refit=smallest_within("bandwidth", tolerance=0.01),
).fit(X, y)
BandwidthDisplay.from_estimator(search).figure_.savefig("bandwidth.png")
model = search.best_estimator_
print(f"\nBandwidth {model.bandwidth_}; the first gauge (lognormal parameters are of log y):")
print(model.summary().loc["G01"].round(3).to_string())

ungauged = {"lon": -72.7, "lat": 41.5}
volume = model.predict(ungauged, return_period=100)[0, 0]
duration = model.conditional_quantile(ungauged, "duration", {"volume": volume})[0]
peak = model.conditional_quantile(ungauged, "peak", {"volume": volume, "duration": duration})[0]
print(f"\nAt an ungauged place the 100-year volume is {volume:.0f} mm.")
print(f"Such a storm typically lasts {duration:.0f} h and peaks at {peak:.0f} mm/h.")
print("Years between storms greater in all three, in any one, or in joint probability:")
for kind in ("all", "any", "kendall"):
    period = model.joint_return_period(ungauged, [volume, duration, peak], kind)[0]
    print(f"  {kind}: {period:.1f}")
print("Saved ranks.png and bandwidth.png")
