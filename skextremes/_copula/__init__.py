"""Kernel-weighted copulas for the characteristics of storms."""
