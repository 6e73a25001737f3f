"""MaxStableSmith, BrownResnick and Schlather: which fits, and do many places flood at once?

The data are real: the wettest month of each year at 28 stations on the Colorado plains.
"""

from skextremes import BrownResnick, MaxStableSmith, Schlather, compare_models
from skextremes.datasets import load_colorado_rain
from skextremes.plotting import ExtremalCoefficientDisplay

X, y = load_colorado_rain(return_X_y=True)
place = ["lon", "lat"]
options = {"coords": place, "site": "station", "block": "year", "metric": "haversine"}

kinds = (MaxStableSmith, BrownResnick, Schlather)
models = {kind.__name__: kind(place, place, **options).fit(X, y) for kind in kinds}
print(compare_models(models)[["log_likelihood", "tic", "delta"]].round(1).to_string())

print("\nChance that at least 1, 5 and 10 stations pass their 100-year levels in one year")
for name, model in models.items():
    chances = model.exceedance_probability(X, 100, [1, 5, 10], random_state=0)
    print(f"{name:15} {chances.round(4)}")

display = ExtremalCoefficientDisplay.from_estimator(models["BrownResnick"], X, y)
display.figure_.savefig("extremal_coefficient.png")
print("Saved extremal_coefficient.png")
