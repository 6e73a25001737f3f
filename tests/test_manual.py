"""The code of the README, the manual, the examples and the notebook runs."""

import json
import re
import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skextremes
from docs import api_hook
from skextremes.exceptions import DoubtfulFitWarning

plt.switch_backend("Agg")
ROOT = Path(__file__).parents[1]
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in p.read_text("utf-8")
]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def allow_doubts_if_shown(code):
    """Code may raise doubts only if it shows them to the reader."""
    if "doubts_" in code:
        warnings.simplefilter("ignore", DoubtfulFitWarning)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_pages(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        with warnings.catch_warnings():
            allow_doubts_if_shown(block)
            exec(block, names)
    assert len(names) > 1


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples(script, capsys, tmp_path):
    allow_doubts_if_shown(script.read_text("utf-8"))
    runpy.run_path(str(script))
    output = capsys.readouterr().out
    assert output and "nan" not in output.lower()
    assert {path.name for path in tmp_path.iterdir()} == set(re.findall(r"\w+\.png", output))


def test_notebook():
    names = {}
    for cell in json.loads((ROOT / "examples" / "tour.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            with warnings.catch_warnings():
                allow_doubts_if_shown(code := "".join(cell["source"]))
                exec(code, names)
    assert names["gpd"].converged_


def test_the_reference_lists_every_public_name():
    page = "\n".join(api_hook.reference())
    names = [name for name in skextremes.__all__ if name != name.lower() or "_" in name]
    assert [
        name for name in names if not re.search(rf"^#+ (skextremes\.)?{name}$", page, re.M)
    ] == []
    assert "#### GEVRegressor.return_level" in page and not re.search(r"^#.*\._", page, re.M)
