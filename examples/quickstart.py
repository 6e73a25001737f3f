"""From a real record to a 100-year level: annual maximum sea levels at Venice, 1931-1981."""

import warnings

import pandas as pd
from sklearn.model_selection import GridSearchCV

from skextremes import GEVRegressor, likelihood_ratio_test, return_level
from skextremes.datasets import load_venice
from skextremes.model_selection import BlockKFold

X, y = load_venice(return_X_y=True)

# A fit without a trend warns that this record has one. Here such fits are only for comparison.
warnings.filterwarnings("ignore", "The record has a trend")

search = GridSearchCV(
    GEVRegressor(),
    {"location": [None, "year"], "predictive": ["plug-in", "integrated"]},
    cv=BlockKFold("year"),
).fit(X, y)

scores = pd.DataFrame(search.cv_results_["params"]).fillna("constant")
scores["score"] = search.cv_results_["mean_test_score"]
print("Held-out log-likelihood per year (higher is better)")
print(scores.round(3).to_string(index=False))
print(f"Chosen: {search.best_params_}")
print("(Plug-in fits lose heavily in the fold that holds out the flood of 1966.)")

steady, trend = GEVRegressor(location=None).fit(X, y), search.best_estimator_
test = likelihood_ratio_test(steady, trend)
print(f"\nTrend: likelihood ratio {test.statistic:.1f}, p = {test.pvalue:.2g}")

print("\nParameters, with 95% intervals (the intercept is the location in year 0)")
print(trend.summary().round(3).to_string())

print("\nReturn levels in 1981 (cm), with 95% intervals")
now = pd.DataFrame({"year": [1981]})
print(return_level(search, now, [10, 100]).round(1).to_string(index=False))

print("\nThe level to build to, which allows for the error of those estimates")
print(f"Exceeded once in 100 years: {trend.predict(now, return_period=100)[0]:.0f} cm")
