"""The one way in: any array argument becomes float64, with NaN for each missing element.

Other libraries' arrays are recognised by what they offer, so none of them is imported.
"""

import operator
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats

_NUMBERS = (float, int, np.floating, np.integer, np.bool_, type(None))
_MAX_DEPTH = 64  # NumPy's limit on axes, which also stops a list that contains itself


class _Unfit(Exception):
    """Says what is wrong with a value, for an error that also names the argument."""


_NOT_REAL = "must be a real number or a regular array of real numbers"
_RAGGED = "must be a regular array, but has rows of unequal length"
_HAS_UNIT = "has a unit. Give plain numbers, with all lengths in one unit and all charges in one"


def as_float(value: ArrayLike, name: str, *, if_ragged: str = "") -> Floats:
    """Return `value` as float64. The result may share its memory.

    `if_ragged` is the caller's advice for rows of unequal length.
    """
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    try:
        if value is None:
            raise _Unfit(_NOT_REAL)
        return _convert(value, 0)
    except _Unfit as problem:
        advice = f". {if_ragged}" if if_ragged and str(problem) == _RAGGED else ""
        raise TypeError(f"`{name}` {problem}{advice}; got {value!r:.60}") from None
    except OverflowError:
        raise ValueError(f"`{name}` is too large for a float") from None


def as_positive(value: ArrayLike, name: str) -> Floats:
    """Return `value` as float64, or raise unless all of it is finite and above zero."""
    array = as_float(value, name)
    return _finite(array, np.greater, f"`{name}` must be finite and positive")


def as_not_negative(value: ArrayLike, name: str) -> Floats:
    """Like `as_positive`, but zero is allowed."""
    array = as_float(value, name)
    return _finite(array, np.greater_equal, f"`{name}` must be finite and not negative")


def _finite(array: Floats, compare: np.ufunc, demand: str) -> Floats:
    distinct = unbroadcast(array)
    bad = ~(np.isfinite(distinct) & compare(distinct, 0))
    if bad.any():
        raise ValueError(f"{demand}, got {distinct[bad].flat[0]}")
    return array


def check_same_unit(**named: Any) -> None:
    """Images such as Astropy's CCDData always state a unit, and are taken if theirs agree."""
    units = {name: value.unit for name, value in named.items() if hasattr(type(value), "unit")}
    units = {name: unit for name, unit in units.items() if unit is not None}
    if any(one != other for one, other in pairwise(units.values())):
        listed = " and ".join(f"`{name}` in '{unit}'" for name, unit in units.items())
        raise TypeError(f"got {listed}. Give plain numbers, or convert them to one unit")


def is_histogram(value: Any) -> bool:
    """Whether it is an object of hist, boost-histogram or uproot."""
    return all(hasattr(value, name) for name in ("values", "variances", "axes"))


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"`{name}` must be True or False, got {value!r:.60}")
    return bool(value)


def as_number(value: ArrayLike, name: str, *, least: float = -np.inf) -> float:
    """Return one finite number, of at least `least`."""
    array = as_float(value, name)
    if array.size != 1 or not (np.isfinite(array) & (array >= least)).all():
        bound = f" of at least {least}" if least > -np.inf else ""
        raise ValueError(f"`{name}` must be one finite number{bound}, got {value!r:.60}")
    return array.item()


def as_count(value: Any, name: str) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"`{name}` must be a whole number, got {value!r:.60}") from None


def as_size(size: Any) -> tuple[int, ...]:
    """The shape of a sample."""
    lengths = []
    for length in size if np.iterable(size) else [size]:
        # A whole float, such as 1e6, has one meaning.
        is_whole = isinstance(length, float) and length.is_integer()
        lengths.append(int(length) if is_whole else as_count(length, "size"))
        if lengths[-1] < 0:
            raise ValueError(f"`size` must not be negative, got {size}")
    return tuple(lengths)


def _convert(value: Any, depth: int) -> Floats:
    if isinstance(value, _NUMBERS):
        return np.array(value, dtype=np.float64)
    if depth > _MAX_DEPTH:
        raise _Unfit(_NOT_REAL)
    if isinstance(value, list | tuple):
        return _from_sequence(value, depth)
    if type(value) is not np.ndarray:
        value = _as_numpy(value)
    if value.dtype.kind == "O":
        return _from_objects(value, depth)
    if value.dtype.kind not in "biuf":
        raise _Unfit(_NOT_REAL)
    if value.dtype != np.float64 and 0 in value.strides:
        return np.broadcast_to(unbroadcast(value).astype(np.float64), value.shape)
    return value.astype(np.float64, copy=False)


def unbroadcast(array: Any) -> Any:
    """Undo broadcasting, so that a huge view of a few numbers costs no time and no memory."""
    return array[(..., *(slice(None) if stride else slice(1) for stride in array.strides))]


def _from_sequence(items: list[Any] | tuple[Any, ...], depth: int) -> Floats:
    # NumPy would drop a mask or a unit anywhere inside, so look at the types first.
    level = items
    for _ in range(_MAX_DEPTH):
        kinds = set(map(type, level))
        if not kinds or not kinds <= {list, tuple}:
            break
        level = list(chain.from_iterable(level))
    is_plain = all(issubclass(kind, _NUMBERS) for kind in kinds) or (
        kinds == {np.ndarray}
        and all(dtype.kind in "biuf" for dtype in set(map(operator.attrgetter("dtype"), level)))
    )
    rows = items if is_plain else [_convert(item, depth + 1) for item in items]
    try:
        return np.array(rows, dtype=np.float64)
    except ValueError:
        raise _Unfit(_RAGGED) from None


def _from_objects(array: Any, depth: int) -> Floats:
    if array.ndim:
        return _from_sequence(array.tolist(), depth) if array.size else np.empty(array.shape)
    item = array.item()
    if isinstance(item, (list, tuple, np.ndarray, *_NUMBERS)):
        return _convert(item, depth + 1)
    try:
        return np.array(np.nan if type(item).__name__ == "NAType" else float(item))
    except (TypeError, ValueError):
        raise _Unfit(_NOT_REAL) from None


def _as_numpy(value: Any) -> Any:
    """Return a plain array, in which missing elements are NaN or None."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if "pandas" in libraries:
        is_table = hasattr(type(value), "columns")
        dtypes = list(value.dtypes) if is_table else [getattr(value, "dtype", None)]
        if all(getattr(dtype, "kind", "O") in "biuf" for dtype in dtypes):
            return value.to_numpy(dtype=np.float64, na_value=np.nan)
    elif "awkward" in libraries:
        try:
            value = value.to_numpy()
        except (ValueError, TypeError):
            raise _Unfit(_RAGGED) from None
    elif "xarray" in libraries:
        return _as_numpy(value.data)
    elif "dask" in libraries:  # its chunks may be masked
        value = value.compute()
    numbers = value if "pandas" in libraries else _without_unit(value)
    try:
        # A container such as Astropy's NDData is no array itself.
        is_container = hasattr(value, "mask") and not hasattr(value, "__array__")
        own = np.asanyarray(numbers.data if is_container else numbers)
        array = np.asarray(own)
        # The mask may be on the object, on the data that it wraps, or on the array that it gives.
        for holder in value, getattr(value, "data", None), own:
            mask = getattr(holder, "mask", None)
            # An array's plain True is a switch, as in netCDF. In pandas, `mask` is a method.
            missing = np.asarray(None if mask is True and not is_container else mask)
            if array.dtype.kind in "biufO" and missing.dtype.kind in "biuf" and missing.any():
                array = np.where(np.broadcast_to(missing, array.shape), np.nan, array)
    except (TypeError, ValueError):
        raise _Unfit(_NOT_REAL) from None
    return array


def _without_unit(value: Any) -> Any:
    """Refuse a quantity, unless its unit is a pure number, as in millimetres over micrometres."""
    try:
        if hasattr(type(value), "m_as"):  # Pint
            return value.m_as("")
        if getattr(value, "unit", None) is not None and hasattr(value, "to"):  # Astropy
            return value.to("").value
    except (TypeError, ValueError):
        raise _Unfit(_HAS_UNIT) from None
    return value
