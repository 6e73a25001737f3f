"""Reading the values of a DataArray as the CF conventions mean them (sections 2.5.1 and 8.1).

xarray unpacks a variable and masks its fill values when it opens a file, unless it is told not to.
It never applies the valid range or NetCDF's default fill value. `decoded` does whatever is left.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import show
from .._typing import Array
from .._warnings import Once
from .attributes import FILLS, OF_THE_FILE, PACKING, STORAGE, without
from .optional import Labelled, xarray

#: What NetCDF leaves in a float that was never written. No measurement comes near it.
_FLOAT_FILL = 9.969209968386869e36
#: The same for integers, by their type. Bytes have none, since all their values may be needed.
_INTEGER_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
#: The relative error of a number that has been through single precision.
SINGLE_ROUNDING = 2e-7


def unmasked(values: Any) -> Any:
    """Return a Dask array as lazy floats, with NaN where its chunks are masked.

    Anything else is returned as it is, and so is a Dask array that does not hold numbers.
    """
    if not _is_dask(values) or values.dtype.kind not in "fiub":
        return values
    return values.map_blocks(_filled, meta=_filled(np.empty((0,) * values.ndim, values.dtype)))


def decoded(array: Labelled, codes: Sequence[float] = ()) -> Labelled:
    """Return a DataArray unpacked, and with NaN for each value that is masked, a fill or invalid.

    The attributes that said so are removed. The array itself is not changed, and is returned if
    there is nothing to do. One on Dask stays lazy, so it warns of invalid values when computed.
    `codes` are further fill values for an array that is still packed, since unpacking changes them.
    """
    if array.dtype.kind not in "fiub":
        return array
    storage, values = _Storage.of(array, codes), array.data
    if _is_dask(values):
        empty = storage.read(np.empty((0,) * values.ndim, values.dtype))
        values = values.map_blocks(storage.read, meta=empty, dtype=empty.dtype)
    elif storage.is_plain(values):
        return array
    else:
        values = storage.read(values)
    result = array.copy(deep=False, data=values)
    result.attrs = without(array.attrs, STORAGE)
    result.encoding = without(array.encoding, OF_THE_FILE)
    return result


def _is_dask(values: object) -> bool:
    return hasattr(values, "map_blocks") and not hasattr(values, "attrs")


def _filled(values: Array) -> Array:
    """Return the values as floats, with NaN where they are masked. Single precision is kept."""
    floats = values if values.dtype.kind == "f" else values.astype(float)
    return np.ma.filled(floats, np.nan)


@dataclass(frozen=True)
class _Storage:
    """How the values of one variable are stored.

    - `what` names the variable in messages.
    - `pending` holds the attributes of packing and of fill values that xarray has yet to apply.
    - `valid` holds the least and the greatest valid value, once unpacked.
    - `unwritten` holds the like limits about the default fill value of integers, if that applies.
    - `from_file` says that the values are as the file had them. `reworked` says that they came
      from a file, but have been through arithmetic. That drops the encoding and may keep the
      attributes, which then need not be true.
    - `once` gives each warning for only one of the chunks.
    """

    what: str
    pending: dict[Hashable, Any]
    valid: tuple[float, float] | None
    unwritten: tuple[float, float] | None
    from_file: bool
    reworked: bool
    once: Once = field(default_factory=Once)

    @classmethod
    def of(cls, array: Labelled, codes: Sequence[float]) -> "_Storage":
        """Read the array's attributes, and its encoding, where xarray puts those it has applied."""
        what = "the array" if array.name is None else show(array.name)
        pending: dict[Hashable, Any] = {}
        for key in PACKING:
            if key in array.attrs:
                pending[key] = _numbers(array.attrs, key, what, size=1)[0]
        if pending or any(key in array.attrs for key in FILLS):
            pending["missing_value"] = _fill_values(array, codes if pending else ())
        if "_Unsigned" in array.attrs and array.dtype.kind in "iu":
            pending["_Unsigned"] = str(array.attrs["_Unsigned"]).lower()
        packing = _Packing.of(array, {**array.encoding, **pending}, what)
        declares_fill = "_FillValue" in array.attrs or array.encoding.get("_FillValue") is not None
        from_file = "dtype" in array.encoding
        beside_file = any("dtype" in other.encoding for other in array.coords.values())
        return cls(
            what,
            pending,
            packing.valid_range(array.attrs, what),
            None if declares_fill else packing.default_fill(),
            from_file,
            reworked=beside_file and not from_file and not pending.keys() & PACKING,
        )

    def is_plain(self, values: Array) -> bool:
        """Return whether these values, which are in memory, need no decoding."""
        if self.pending or self.valid is not None:
            return False
        if self.unwritten is not None and _between(values, *self.unwritten).any():
            return False
        return not _is_float_fill(values).any()

    def read(self, stored: Array) -> Array:
        """Return the stored values, or one chunk of them, as the floats that they stand for."""
        raw = np.asarray(np.ma.getdata(stored))
        missing = np.ma.getmask(stored) | _is_float_fill(raw)
        values = _filled(self._unpack(raw, missing) if self.pending else raw)
        if self.unwritten is not None:
            missing = missing | self._never_written(values, missing)
        if self.valid is not None:
            missing = missing | self._invalid(values, missing, *self.valid)
        return np.where(missing, values.dtype.type(np.nan), values) if missing.any() else values

    def _unpack(self, raw: Array, missing: Array) -> Array:
        """Let xarray apply the packing and `_Unsigned`, and give NaN for the fill values."""
        attrs = dict(self.pending)
        missing = missing | np.isin(raw, attrs.pop("missing_value", []))
        if raw.dtype.kind == "f":
            raw = np.where(missing, raw.dtype.type(np.nan), raw)
            self._check_still_packed(raw)
        xr = xarray()
        file = xr.Dataset({"values": ("row", raw.ravel(), attrs)})
        values = _filled(xr.decode_cf(file)["values"].to_numpy().reshape(raw.shape))
        return np.where(missing, values.dtype.type(np.nan), values)

    def _check_still_packed(self, floats: Array) -> None:
        """Raise an error if values that claim to be packed may have been unpacked by hand."""
        scale, offset = self.pending.get("scale_factor", 1), self.pending.get("add_offset", 0)
        if self.from_file or (scale, offset) == (1, 0):
            return
        if (fractional := np.abs(floats - np.rint(floats)) > 0).any():
            raise ValueError(
                f"Packed values must be whole numbers, but {self.what} has scale_factor={scale:g} "
                f"and add_offset={offset:g} in its attrs, and holds {floats[fractional][0]:g}. If "
                "it is unpacked already, delete those attributes. Otherwise open its file with "
                "mask_and_scale=True before any arithmetic."
            )

    def _never_written(self, values: Array, missing: Array) -> Array:
        """Return a mask of the default fill of integers, and warn: it might be a real value."""
        assert self.unwritten is not None
        if (found := _between(values, *self.unwritten) & ~missing).any():
            self.once.warn(
                f"The value {np.mean(self.unwritten):g} of {self.what} is taken as missing, since "
                "it is stored as NetCDF's default fill value and no _FillValue is declared. If it "
                "is a real value, pass the array with .assign_attrs(_FillValue=np.nan)."
            )
        return found

    def _invalid(self, values: Array, missing: Array, least: float, greatest: float) -> Array:
        """Return a mask of the values that the valid range rules out, and warn of them.

        A range that has outlived a change of units would remove the very extremes that are sought.
        """
        outside = ((values < np.float64(least)) | (values > np.float64(greatest))) & ~missing
        if not outside.any():
            return outside
        found = f"Some values of {self.what} lie outside its valid range, {least:g} to {greatest:g}"
        forget = "delete valid_range, valid_min and valid_max from its attrs"
        if self.reworked:
            self.once.warn(
                f"{found}. They are kept, since the array has changed since its file was read, and "
                "the range may be in other units. If they are invalid, mask them with .where(), or "
                f"pass the variable as it was read. If they are real, {forget}."
            )
            return np.zeros_like(outside)
        self.once.warn(
            f"{found}, and are taken as missing. If the range is in other units, {forget}."
        )
        return outside


@dataclass(frozen=True)
class _Packing:
    """The type in which a variable is stored, and the map from stored to unpacked values."""

    dtype: np.dtype
    scale: float
    offset: float
    unsigned: bool

    @classmethod
    def of(cls, array: Labelled, given: Mapping[Hashable, Any], what: str) -> "_Packing":
        """Read the packing from `given`, whether or not xarray has undone it."""
        scale, offset = (
            float(_numbers(given, key, what, size=1)[0]) if key in given else default
            for key, default in zip(PACKING, (1.0, 0.0), strict=True)
        )
        unsigned = str(given.get("_Unsigned")).lower() == "true"
        return cls(np.dtype(given.get("dtype", array.dtype)), scale, offset, unsigned)

    def valid_range(self, attrs: Mapping[Hashable, Any], what: str) -> tuple[float, float] | None:
        """Return the least and the greatest valid value once unpacked, or None if any is valid."""
        if "valid_range" in attrs:
            least, greatest = _numbers(attrs, "valid_range", what, size=2)
        elif "valid_min" in attrs or "valid_max" in attrs:
            least, greatest = (
                _numbers(attrs, key, what, size=1)[0] if key in attrs else default
                for key, default in (("valid_min", -np.inf), ("valid_max", np.inf))
            )
        else:
            return None
        given = [limit for limit in (least, greatest) if np.isfinite(limit)]
        if self.dtype.kind in "iu" and any(limit.dtype.kind == "f" for limit in given):
            # The conventions give the range in the stored type. Files that give it in floats
            # beside stored integers mean the unpacked values.
            return self._widened(float(least), float(greatest))
        return self._widened(self._unpacked(least), self._unpacked(greatest))

    def default_fill(self) -> tuple[float, float] | None:
        """Return limits about the unpacked default fill of integers, or None if there is none."""
        if self.unsigned or self.dtype.name not in _INTEGER_FILLS:
            return None
        fill = self._unpacked(_INTEGER_FILLS[self.dtype.name])
        return self._widened(fill, fill)

    def _unpacked(self, stored: float) -> float:
        wraps = self.unsigned and self.dtype.kind == "i" and stored < 0
        return (float(stored) + wraps * 256.0**self.dtype.itemsize) * self.scale + self.offset

    def _widened(self, *limits: float) -> tuple[float, float]:
        """Return two limits in order, and far enough out that rounding takes no value past them."""
        least, greatest = sorted(limits)
        is_packed = self.dtype.kind in "iu" and (self.scale, self.offset) != (1, 0)
        half_step = is_packed * abs(self.scale) / 2
        return (
            least - max(half_step, SINGLE_ROUNDING * abs(least)),
            greatest + max(half_step, SINGLE_ROUNDING * abs(greatest)),
        )


def _numbers(attrs: Mapping[Hashable, Any], key: str, what: str, size: int) -> Array:
    """Return an attribute that must hold `size` numbers, which some files write as text."""
    numbers = _parsed(attrs[key])
    if len(numbers) != size:
        raise ValueError(
            f"The attribute {key} of {what} must hold {size} number(s); got {show(attrs[key])}. "
            "Correct it, or delete it from attrs."
        )
    return numbers


def _parsed(attribute: object) -> Array:
    """Return the numbers in an attribute, in their own type. Text that is no number gives none."""
    if isinstance(attribute, str):
        words = attribute.replace(",", " ").split()
        try:
            return np.array(words, int if all(w.lstrip("-").isdigit() for w in words) else float)
        except ValueError:
            return np.empty(0)
    numbers = np.ravel(np.asarray(attribute))
    return numbers if numbers.dtype.kind in "fiu" else np.empty(0)


def _fill_values(array: Labelled, codes: Sequence[float]) -> Array:
    """Return `codes` and the fill values among the attributes, as the array would store them."""
    fills = np.concatenate([codes, *(_parsed(array.attrs.get(key)) for key in FILLS)])
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return np.concatenate([fills, fills.astype("float32")])
    if "_Unsigned" in array.attrs:  # whose fill may be written with either sign
        return fills[np.isfinite(fills)].astype("int64").astype(array.dtype)
    return fills


def _is_float_fill(values: Array) -> Array:
    """Return a mask of the default fill of floats."""
    if values.dtype.kind != "f" or values.dtype.itemsize < np.dtype("float32").itemsize:
        return np.zeros((), bool)
    return np.asarray(values == values.dtype.type(_FLOAT_FILL))


def _between(values: Array, least: float, greatest: float) -> Array:
    return (values >= np.float64(least)) & (values <= np.float64(greatest))
