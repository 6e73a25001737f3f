"""Lognormal against Gumbel with smooth or linear terms, by AIC, as Sezer and others (2016) did.

The data are real: the wettest month of each year at 28 stations on the Colorado plains. Like the
paper, this treats rows as independent; with block="year" the comparison would be by TIC.
"""

from itertools import product

from scipy import stats

from skextremes import GAMLSSSpline, Linear, Smooth, compare_models
from skextremes.datasets import load_colorado_rain
from skextremes.diagnostics import quantile_residuals
from skextremes.plotting import QQDisplay, TermEffectDisplay

X, y = load_colorado_rain(return_X_y=True)
choices = [(Linear(column), Smooth(column, n_knots=8)) for column in ("lon", "lat", "elev_m")]

best = {}
for family in ("lognormal", "gumbel"):
    fits = [GAMLSSSpline(list(terms), family=family).fit(X, y) for terms in product(*choices)]
    best[family] = model = min(fits, key=lambda fit: fit.aic_)
    residuals = quantile_residuals(model, X, y)
    print(f"{family}: {model.location}")
    print(f"  deviance {model.deviance_:.1f} on {sum(model.edf_.values()):.1f} df")
    print(
        f"  residual skewness {stats.skew(residuals):.2f}, kurtosis {stats.kurtosis(residuals):.2f}"
    )

ranking = compare_models(best)
print(ranking[["aic", "bic", "delta"]].round(1).to_string())
winner = best[ranking.index[0]]
print(*winner.doubts_, sep="\n")
TermEffectDisplay.from_estimator(winner).figure_.savefig("term_effects.png")
QQDisplay.from_estimator(winner, X, y).figure_.savefig("residuals.png")
print("Saved term_effects.png and residuals.png")
