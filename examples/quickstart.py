"""From a real record to a 100-year level: annual maximum sea levels at Venice, 1931-1981."""

import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skextremes import GEVRegressor, PenalizedGEV, likelihood_ratio_test, return_level
from skextremes.datasets import load_venice
from skextremes.model_selection import BlockKFold

X, y = load_venice(return_X_y=True)

candidates = {
    "stationary": GEVRegressor(location=None),
    "trend": GEVRegressor(location="year"),
    "stationary, penalised": PenalizedGEV(location=None, penalty="martins-stedinger"),
    "trend, penalised": PenalizedGEV(location="year", penalty="martins-stedinger"),
}
search = GridSearchCV(
    Pipeline([("model", GEVRegressor())]),
    {"model": list(candidates.values())},
    cv=BlockKFold("year"),
).fit(X, y)

scores = pd.Series(search.cv_results_["mean_test_score"], index=list(candidates))
print("Held-out log-likelihood per year (higher is better)")
print(scores.round(3).to_string())
print(f"Chosen: {scores.idxmax()}")
print("(Unpenalised fits lose heavily in the fold that holds out the flood of 1966.)")

test = likelihood_ratio_test(candidates["stationary"].fit(X, y), candidates["trend"].fit(X, y))
print(f"\nTrend: likelihood ratio {test.statistic:.1f}, p = {test.pvalue:.2g}")

print("\nParameters, with 95% intervals (the intercept is the location in year 0)")
print(search.best_estimator_["model"].summary().round(3).to_string())

print("\nReturn levels in 1981 (cm), with 95% intervals")
levels = return_level(search, pd.DataFrame({"year": [1981]}), [10, 100])
print(levels.round(1).to_string(index=False))
