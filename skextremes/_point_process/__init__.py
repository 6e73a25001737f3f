"""A whole series as a point process, whose rate of peaks follows the covariates."""
