"""Choose a trend surface and a correlation function, and map the 100-year level.

The data are real: the wettest month of each year at 28 stations on the Colorado plains.
"""

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV

from skextremes import GeometricGaussian
from skextremes.datasets import load_colorado_rain
from skextremes.model_selection import BlockKFold
from skextremes.plotting import ReturnLevelMapDisplay

X, y = load_colorado_rain(return_X_y=True)
place = ["lon", "lat"]

# With sigma2 free the fit drifts toward Brown-Resnick, where the correlations differ little.
model = GeometricGaussian(coords=place, site="station", block="year", metric="haversine", sigma2=4)
grid = {
    "location": [None, ["lon"], place],
    "scale": [None, ["lon"]],
    "correlation": ["powered-exponential", "matern"],
}
search = GridSearchCV(model, grid, cv=BlockKFold("year", n_splits=3)).fit(X, y)
print(f"Chosen: {search.best_params_}")
print(search.best_estimator_.summary().round(3).to_string())
print(*search.best_estimator_.doubts_, sep="\n")

lines = np.linspace(-105.5, -101, 40), np.linspace(36.4, 41.6, 40)
area = pd.MultiIndex.from_product(lines, names=place).to_frame(index=False)
ReturnLevelMapDisplay.from_estimator(search, area, 100).figure_.savefig("level_map.png")
print("Saved level_map.png")
