"""Random combinations of features, and what must be true of every one.

`features` draws a case from a seed, and `rules` holds it to the rules. A new estimator or argument
joins by a line in `features`. To see one case: python -m tests.combinations SEED
"""
