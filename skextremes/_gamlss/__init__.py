"""Smooth location, scale and shape."""
