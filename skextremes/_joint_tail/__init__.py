"""The joint tail of two variables, by censored likelihood over two thresholds."""
