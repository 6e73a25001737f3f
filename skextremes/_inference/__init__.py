"""Tools for fitted models: tests, comparisons, and levels through pipelines."""
