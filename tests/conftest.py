"""Fixtures that several files use."""

import matplotlib.pyplot as plt
import pytest

plt.switch_backend("Agg")


@pytest.fixture
def closing_figures():
    """Drawing each figure first shows any fault in its layout."""
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")
