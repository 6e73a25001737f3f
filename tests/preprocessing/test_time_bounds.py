"""The bounds of a Dataset's times decide the interval that each value stands for."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from skextremes.preprocessing import (
    annual_extreme_events,
    block_maxima,
    decluster,
    peaks_over_threshold,
    storm_events,
)

from ..helpers import heard

HOUR = pd.Timedelta("1h")


def edges_of(n, freq, calendar="standard", start="1971"):
    model = calendar != "standard"
    edges = xr.date_range(start, periods=n + 1, freq=freq, calendar=calendar, use_cftime=model)
    return edges.to_numpy()


def bounded(starts, ends, share=1.0):
    """A Dataset of the values 0, 1, 2, ..., each stamped this share of the way through its step."""
    stamps = np.array([a + (b - a) * share for a, b in zip(starts, ends, strict=True)])
    values = np.arange(len(starts), dtype=float)[:, None].repeat(2, axis=1)
    return xr.Dataset(
        {"pr": (("time", "x"), values), "edges": (("time", "nb"), np.column_stack([starts, ends]))},
        {"time": ("time", stamps, {"bounds": "edges"})},
    )


def steps(n, freq, share=1.0, **options):
    edges = edges_of(n, freq, **options)
    return bounded(edges[:-1], edges[1:], share)


def by_cell(result):
    return result.isel(x=0).to_numpy().tolist()


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_july_is_july_wherever_it_is_stamped(calendar, share, stamp):
    file = steps(36, "MS", share, calendar=calendar)
    assert by_cell(block_maxima(file, months=[7], stamp=stamp)) == [6, 18, 30]


@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize(("freq", "a_day"), [("D", 1), ("6h", 4)])
def test_the_last_step_of_a_year_stays_in_it(share, freq, a_day):
    n = 365 * a_day
    file = steps(2 * n, freq, share, start="1973")
    for same in (file, file.isel(time=slice(None, None, -1), nb=[1, 0]), file.chunk(time=100)):
        result = block_maxima(same, details=True, min_completeness=1)
        assert by_cell(result["pr"]) == [n - 1, 2 * n - 1]
        assert_array_equal(result["time"][:, 0], file["edges"][[n - 1, -1], 0])


@pytest.mark.parametrize("options", [{}, {"decode_coords": "all"}, {"chunks": {"time": 7}}])
def test_bounds_are_found_however_the_file_is_opened(options, tmp_path):
    file = steps(36, "MS", calendar="noleap").assign_coords(x=("x", [0, 1], {"bounds": "x_b"}))
    file["x_b"] = ("x", "nb"), [[-0.5, 0.5], [0.5, 1.5]]
    file.to_netcdf(tmp_path / "pr.nc", encoding={"time": {"units": "days since 1971-01-01"}})
    with xr.open_dataset(tmp_path / "pr.nc", **options) as opened:
        result = block_maxima(opened, months=[7])
        assert by_cell(result) == [6, 18, 30]
        assert "bounds" not in {**result["x"].attrs, **result["x"].encoding}
        assert "bounds" in {**opened["x"].attrs, **opened["x"].encoding}
        with pytest.warns(UserWarning, match="may be the ends"):
            block_maxima(opened["pr"], months=[7])


def test_bounds_are_found_by_their_usual_name():
    file = steps(24, "MS").rename(edges="time_bnds")
    file["time"].attrs = {}
    assert by_cell(block_maxima(file, months=[7])) == [6, 18]


@pytest.mark.parametrize(("early", "short"), [(HOUR / 2, 0 * HOUR), (0 * HOUR, 24 * HOUR)])
def test_months_whose_bounds_miss_their_edges(early, short):
    edges = edges_of(24, "MS")
    file = bounded(edges[:-1] - early, edges[1:] - early - short)
    assert by_cell(block_maxima(file, months=[7])) == [6, 18]


def test_days_whose_bounds_end_at_their_last_hour():
    starts = edges_of(364, "D")
    result = block_maxima(bounded(starts, starts + 23 * HOUR), min_completeness=1, duration=1)
    assert by_cell(result) == [364]


def test_a_first_state_with_bounds_of_no_length_belongs_to_the_year_before():
    ends = edges_of(365, "D")
    with heard() as caught:
        result = block_maxima(bounded(np.r_[ends[:1], ends[:-1]], ends), minima=True)
    assert by_cell(result) == [1] and "left out: 1970" in str(caught[0].message)


def test_time_between_the_bounds_was_not_observed():
    starts = edges_of(72, "5D")
    file, options = bounded(starts, starts + 24 * HOUR), {"details": True, "min_completeness": 0}
    with heard() as caught:
        assert by_cell(block_maxima(file, **options)["completeness"]) == [0.2]
    assert "covers only 1D of the 5D" in str(caught[0].message)
    julys = steps(36, "MS").isel(time=[6, 18, 30])
    assert by_cell(block_maxima(julys, months=[7], min_completeness=1)) == [6, 18, 30]


def test_a_value_of_several_steps_is_announced():
    edges = np.delete(edges_of(365, "D"), [100, 101])
    with pytest.warns(UserWarning, match="1 value.* several steps.* 3D from 1971-04-10"):
        block_maxima(bounded(edges[:-1], edges[1:]))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_missing_span_still_names_the_time_stamps(share):
    file = steps(365, "D", share)
    last = file.indexes["time"][-1]
    assert by_cell(block_maxima(file, missing_spans=[(last, last)])) == [363]


def test_bounds_that_cannot_be_right_are_not_used():
    file = steps(365, "D", share=0)
    faults = {
        "do not hold the time stamp 1971-01-01": file["edges"] + 48 * HOUR,
        "overlap at": file["edges"] + np.array([0, 2], "timedelta64[D]"),
        "are not all dates": file["edges"].astype("int64"),
    }
    for fault, edges in faults.items():
        with pytest.warns(UserWarning, match=f"'edges' {fault}.*are not used"):
            assert by_cell(block_maxima(file.assign(edges=edges))) == [364]


def test_instants_are_not_moved_by_their_bounds():
    file = steps(24, "MS")
    file["pr"].attrs["cell_methods"] = "area: mean time: point"
    assert by_cell(block_maxima(file, months=[7])) == [5, 17]


def test_files_that_overlap_keep_their_bounds():
    file = steps(24, "MS").isel(time=[*range(24), 3])
    with pytest.warns(UserWarning, match="1 row.* repeat"):
        assert by_cell(block_maxima(file, months=[7])) == [6, 18]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(("n", "freq"), [(24, "MS"), (365, "D"), (365 * 4, "6h")])
def test_lost_bounds_warn_only_of_stamps_at_the_ends(n, freq, calendar):
    start, middle, end = (steps(n, freq, share, calendar=calendar) for share in (0, 0.5, 1))
    expected = block_maxima(end, months=[7])
    with pytest.warns(UserWarning, match="names the bounds 'edges'.*Dataset.*stamp='end'"):
        block_maxima(end["pr"], months=[7])
    assert block_maxima(end["pr"], months=[7], stamp="end").equals(expected)
    assert block_maxima(start["pr"], months=[7]).equals(expected)
    assert block_maxima(middle["pr"], months=[7]).equals(expected)


def test_months_that_were_cut_from_their_file_may_be_stamped_at_either_end():
    cut = steps(36, "MS")["pr"].sel(time="1972")
    cut["time"].encoding["original_shape"] = (36,)
    with pytest.warns(UserWarning, match="may be the ends"):
        block_maxima(cut)


def test_only_real_variables_are_offered():
    with pytest.raises(ValueError, match="among 'pr', 'tas'; got None"):
        block_maxima(steps(24, "MS").assign(tas=lambda file: file["pr"]))


@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_peaks_and_storms_are_dated_by_their_bounds(share, stamp):
    file, last_day = steps(365, "D", share).isel(x=0), pd.Timestamp("1971-12-31")
    file["pr"] = file["pr"].where(file["pr"] == 364, 0)
    peaks = peaks_over_threshold(file, 10, stamp=stamp)
    assert peaks[["year", "time"]].to_numpy().tolist() == [[1971, last_day]]
    assert storm_events(file, stamp=stamp)["start"].tolist() == [last_day]
    assert annual_extreme_events(file, stamp=stamp)["year"].tolist() == [1971]


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_threshold_in_time_stays_with_its_rows(share):
    file = steps(365, "D", share)
    threshold = (file["pr"] + 0.5).where(file["pr"] != 100, 99.5)
    assert peaks_over_threshold(file, threshold)["value"].tolist() == [100, 100]


def test_only_functions_that_date_their_results_warn_of_lost_bounds():
    file = steps(365, "D")
    with pytest.warns(UserWarning, match="names the bounds 'edges'"):
        peaks_over_threshold(file["pr"], 300)
    xr.testing.assert_identical(decluster(file["pr"], 300), decluster(file, 300))
