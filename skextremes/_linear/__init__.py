"""Any family with parameters linear in covariates, fitted by likelihood or by L-moments."""
