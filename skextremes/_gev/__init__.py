"""GEV estimators for one site, many sites and whole grids."""
