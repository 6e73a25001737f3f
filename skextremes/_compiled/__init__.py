"""The hot loops, compiled by Numba. Only `switch` may be imported without asking it first."""
