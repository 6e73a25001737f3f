"""What each packaged record's description says is true of its data."""

import math
import re

import pytest
from scipy import stats

from skextremes import datasets

#: Each record, with the R package that it came from and the licence in that package's DESCRIPTION.
SOURCES = dict.fromkeys(["port_pirie", "venice", "fox", "ocmulgee", "uccle"], ("evd", "GPL-3"))
SOURCES["colorado_rain"] = ("fields", "GPL >= 2")
#: The first two digits of a cooperative station's number, with its state's west, east, south and
#: north limits in degrees.
STATES = {
    "05": ("Colorado", -109.05, -102.04, 37, 41),
    "14": ("Kansas", -102.05, -94.6, 37, 40),
    "25": ("Nebraska", -104.05, -95.3, 40, 43),
    "34": ("Oklahoma", -103, -94.4, 33.6, 37),
    "48": ("Wyoming", -111.05, -104.05, 41, 45),
}


def described(name):
    record = getattr(datasets, f"load_{name}")()
    return record, " ".join(record.DESCR.split())


def test_every_record_is_checked():
    assert {f"load_{name}" for name in SOURCES} == {n for n in datasets.__all__ if "load_" in n}


@pytest.mark.parametrize("name", SOURCES)
def test_rows_columns_years_and_licence(name):
    record, text = described(name)
    frame, (package, licence) = record.frame, SOURCES[name]
    assert f"{frame['year'].min()}-{frame['year'].max()}." in text
    assert f"a DataFrame of {len(frame):,} rows" in text
    data, target, rest = re.search(
        r"``data``:(.*)``target``:(.*)``frame``:(.*)``DESCR", text
    ).groups()
    assert re.findall(r"``(\w+)``", data) == list(record.data)
    assert re.findall(r"``(\w+)``", target) == [record.target.name]
    assert set(re.findall(r"``(\w+)``", data + target + rest)) == set(frame)
    assert frame.notna().all(axis=None) and not record.data.duplicated().any()
    assert f"R package {package}" in text and re.search(rf"Terms: {package} .*\({licence}\)", text)


@pytest.mark.parametrize("name", ["fox", "ocmulgee"])
def test_the_two_sites_of_a_river_share_their_floods(name):
    record, text = described(name)
    flows = record.frame.pivot(index="year", columns="station", values="flow_kcfs")
    assert "The sites, {} and {}, are".format(*flows) in text and flows.shape[1] == 2
    assert stats.kendalltau(*flows.to_numpy().T).pvalue < 0.001


def test_only_venice_has_a_trend_and_its_record_is_of_1966():
    pirie, venice = datasets.load_port_pirie(), datasets.load_venice()
    assert stats.kendalltau(pirie.data["year"], pirie.target).pvalue > 0.1
    assert stats.kendalltau(venice.data["year"], venice.target).pvalue < 0.01
    assert venice.frame.loc[venice.target.idxmax()].tolist() == [1966, 194]


def test_longer_durations_at_uccle_hold_more_rain():
    depths = datasets.load_uccle().frame[["minute_mm", "ten_minutes_mm", "hour_mm", "day_mm"]]
    assert (depths.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)


def test_the_sites_in_and_around_colorado():
    record, text = described("colorado_rain")
    sites = record.frame.groupby("station").first()
    assert f"network of {len(sites)} sites" in text
    for code, own in sites.groupby(sites.index.str[4:6]):
        state, west, east, south, north = STATES[code]
        assert re.search(rf"\b{len(own)} (are )?in {state}", text)
        assert own["lon"].between(west, east).all() and own["lat"].between(south, north).all()
    assert f"from {sites['elev_m'].min():,} to {sites['elev_m'].max():,} m" in text
    assert "east of 105.3 W" in text and sites["lon"].min() > -105.3
    assert f"{record.frame['station'].value_counts().min()} or more complete years" in text


def test_simulated_storms_have_the_described_law():
    _, y = datasets.make_storms(200, 200, variation=0, sharing=0, random_state=0)
    volume, peak = (stats.lognorm(s, scale=math.exp(m)) for m, s in [(4.2, 0.41), (2.3, 0.52)])
    duration = stats.gamma(0.73**-2, scale=13.4 * 0.73**2)
    laws = {"volume": volume, "duration": duration, "peak": peak}
    assert all(stats.kstest(y[name], law.cdf).pvalue > 0.01 for name, law in laws.items())
    scores = y.apply(lambda column: stats.norm.ppf(laws[column.name].cdf(column))).corr().to_numpy()
    assert scores[[0, 0, 1], [1, 2, 2]] == pytest.approx([0.54, -0.12, -0.5], abs=0.015)
