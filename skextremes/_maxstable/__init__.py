"""Max-stable processes, fitted by pairwise likelihood."""
