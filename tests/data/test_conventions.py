"""Packing, fill values and valid ranges are read as the CF conventions mean them."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from skextremes._data.conventions import decoded, unmasked
from skextremes._data.labelled import OF_MINIMA

PACKED = {"scale_factor": 0.1, "add_offset": 100.0}
UNWRITTEN = 9.969209968386869e36


def variable(values, dtype, **attrs):
    values = np.array(values, dtype)
    return xr.DataArray(
        values, {"x": np.arange(len(values), dtype="int32")}, name="pr", attrs=attrs
    )


@pytest.fixture(params=["in memory", "lazy", "from a file", "from a file, raw", "file, lazy"])
def arriving(request, tmp_path):
    """A function that passes a stored variable along one of the ways in which a user gets it."""

    def arrive(array):
        if "file" in request.param:
            array.to_netcdf(tmp_path / "pr.nc", engine="scipy")
            array = xr.load_dataarray(tmp_path / "pr.nc", mask_and_scale="raw" not in request.param)
        return array.chunk(2) if "lazy" in request.param else array

    return arrive


@pytest.mark.parametrize(
    ("stored", "dtype", "attrs", "meant"),
    [
        ([-1000, 0, 25], "int16", PACKED, [0, 100, 102.5]),
        ([-999, 0, 25], "int16", {**PACKED, "_FillValue": np.int16(-999)}, [nan, 100, 102.5]),
        ([-32767, 0, 25], "int16", {"_FillValue": np.int16(25)}, [-32767, 0, nan]),
        ([-56, -1, 3], "int8", {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [200, nan, 3]),
        ([-56, 0, 3], "int8", {"_Unsigned": "true", "scale_factor": 0.5}, [100, 0, 1.5]),
        ([1e20, 2, 3], "float32", {"missing_value": np.float32(1e20)}, [nan, 2, 3]),
        ([UNWRITTEN, 2, 3], "float32", {}, [nan, 2, 3]),
        ([UNWRITTEN, 2, 3], "float64", {}, [nan, 2, 3]),
        ([0.1, 0.2, 0.3], "float32", {"valid_range": [0.1, 0.3]}, [0.1, 0.2, 0.3]),
    ],
)
def test_stored_values_are_read_as_they_are_meant(stored, dtype, attrs, meant, arriving):
    given = arriving(variable(stored, dtype, units="mm", **attrs))
    before = given.copy(deep=True)
    result = decoded(given)
    assert (result.chunks is None) == (given.chunks is None)
    assert_allclose(result, meant, rtol=1e-6, atol=1e-12)
    assert result.attrs == {"units": "mm"}
    assert given.identical(before)


@pytest.mark.parametrize(
    ("attrs", "meant"),
    [
        ({**PACKED, "valid_range": np.int16([0, 30])}, [nan, 100, 103, nan]),
        ({**PACKED, "valid_range": np.float32([100, 103])}, [nan, 100, 103, nan]),
        ({**PACKED, "valid_min": np.int16(0)}, [nan, 100, 103, 103.1]),
        ({"scale_factor": -0.1, "valid_max": np.int16(30)}, [0.1, 0, -3, nan]),
        ({"_Unsigned": "true", "valid_range": np.int16([0, -2])}, [nan, 0, 30, 31]),
        ({"valid_range": "0, 30"}, [nan, 0, 30, nan]),
    ],
)
def test_values_outside_the_valid_range_are_missing(attrs, meant, arriving):
    given = arriving(variable([-1, 0, 30, 31], "int16", **attrs))
    with pytest.warns(UserWarning, match="outside its valid range.*taken as missing"):
        assert_allclose(decoded(given), meant, rtol=1e-6)


def test_the_default_fill_of_integers_is_missing_unless_it_is_declared_real(arriving):
    given = arriving(variable([-32767, -32766, 0], "int16", scale_factor=0.1))
    with pytest.warns(UserWarning, match=r"-3276.7 of 'pr'.*assign_attrs\(_FillValue=np.nan\)"):
        assert_allclose(decoded(given), [nan, -3276.6, 0], rtol=1e-6)
    advised = given.assign_attrs(_FillValue=nan)
    assert_allclose(decoded(advised), [-3276.7, -3276.6, 0], rtol=1e-6)


def test_fill_values_may_be_several_or_text_or_of_another_precision():
    given = variable([1e20, -9, -8, 4], "float32", _FillValue=1e20, missing_value=[-9, -8])
    assert_array_equal(decoded(given), [nan, nan, nan, 4])
    assert_array_equal(decoded(variable([-99, 4], "int16", missing_value="-99")), [nan, 4])
    assert_array_equal(decoded(variable([-99, 4], "int16", missing_value="none")), [-99, 4])


def test_a_range_that_has_outlived_a_change_of_units_removes_nothing(tmp_path):
    variable([0, 0.001], float, valid_max=0.01).to_netcdf(tmp_path / "pr.nc", engine="scipy")
    with xr.set_options(keep_attrs=True):
        daily = xr.load_dataarray(tmp_path / "pr.nc") * 86400
    with pytest.warns(UserWarning, match="They are kept"):
        assert_allclose(decoded(daily), [0, 86.4])


def test_values_are_never_unpacked_twice():
    packed = variable([5, 25], "int16", **PACKED)
    assert_allclose(decoded(decoded(packed)), [100.5, 102.5])
    assert_allclose(decoded(packed.where(packed > 5).assign_attrs(PACKED)), [nan, 102.5])
    with pytest.raises(ValueError, match=r"scale_factor=0\.1 .* holds 100\.5"):
        decoded((packed * 0.1 + 100).assign_attrs(PACKED))


def test_a_malformed_attribute_is_named():
    with pytest.raises(ValueError, match=r"valid_range of 'pr' must hold 2 number\(s\); got 5"):
        decoded(variable([1], float, valid_range=5))


def test_a_plain_array_is_not_copied_and_minima_stay_marked():
    plain, packed = variable([1, nan], float), variable([1], "int16", **PACKED)
    assert decoded(plain) is plain
    packed.encoding = {OF_MINIMA: True, "dtype": "int16"}
    assert decoded(packed).encoding == {OF_MINIMA: True}


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_masked_chunks_become_nan(dtype):
    masked = np.ma.masked_array(np.array([1, 2, 3], dtype), [False, True, False])
    lazy = da.from_array(masked, chunks=2, asarray=False)
    assert unmasked(masked) is masked
    assert_array_equal(np.asarray(unmasked(lazy)), [1, nan, 3])
    assert_allclose(decoded(xr.DataArray(lazy, attrs=PACKED)), [100.1, nan, 100.3])
