"""From a raw series to a 100-year level, by peaks over a threshold and by annual maxima.

The data are simulated: 60 years of hourly rain at one gauge, summed to days.
"""

from skextremes import GEVRegressor, GPDRegressor
from skextremes.datasets import make_rain_series
from skextremes.diagnostics import goodness_of_fit
from skextremes.plotting import ReturnLevelDisplay, ThresholdStabilityDisplay
from skextremes.preprocessing import block_maxima, peaks_over_threshold

daily = make_rain_series(1, 60, random_state=1)[0]["G1"].resample("D").sum().rename("rain_mm")

candidates = peaks_over_threshold(daily, 20, min_gap="2D")["rain_mm"]
ThresholdStabilityDisplay.from_data(candidates).figure_.savefig("threshold.png")

peaks = peaks_over_threshold(daily, 40, min_gap="2D")
gpd = GPDRegressor(threshold=40, n_years=peaks.attrs["n_years"]).fit(None, peaks["rain_mm"])
gev = GEVRegressor().fit(None, block_maxima(daily)["rain_mm"])
for name, model in (("Peaks", gpd), ("Annual maxima", gev)):
    print(f"\n{name}: Anderson-Darling p = {goodness_of_fit(model, random_state=0).pvalue:.2f}")
    print(model.return_level(None, [10, 100]).round(1).to_string(index=False))

ReturnLevelDisplay.from_estimator(gpd, None, peaks["rain_mm"]).figure_.savefig("levels.png")
print("Saved threshold.png and levels.png")
