"""Fitting: columns to design matrices, the chain rule, penalties, the solver, covariances."""
