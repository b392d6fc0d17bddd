"""The arguments of a fit, in SciPy's conventions for fixing and guessing parameters."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .._arrays import Floats
from .._conversion import as_flag, as_float, as_positive
from .._laws.family import Family
from .._strips import columns
from .data.reading import read_sample
from .data.sample import Sample
from .parameters import Coordinates, Parameters, names_of


class Request(NamedTuple):
    family: Family
    data: Any  # as the user gave them, for the user's own optimiser
    sample: Sample
    has_outliers: bool
    coordinates: Coordinates
    fixed_shifts: Floats  # a row for each independent error of the fixed values
    method: str
    optimizer: Callable[..., Any] | None


def read_request(
    family: Family,
    data: Any,
    censored: Any,
    guesses: tuple[Any, ...],
    kwds: dict[str, Any],
    fixed_errors: Any,
) -> Request:
    names, method = names_of(family), str(kwds.pop("method", "MLE")).upper()
    if method not in ("MLE", "MM"):
        raise ValueError(f"`method` must be 'MLE' or 'MM', got {method!r}")
    optimizer = _find_optimizer(kwds.pop("optimizer", None))
    has_outliers = as_flag(kwds.pop("outliers", False), "outliers")
    limits, weights = kwds.pop("range", None), kwds.pop("weights", None)
    noises = _noises(family, kwds.pop("noise", None))
    fixed, guessed = _pop_parameters(names, guesses, kwds, noises)
    if kwds:
        keywords = ", ".join(f"f{name}" for name in names.shapes)
        raise TypeError(f"Unknown arguments: {', '.join(kwds)}. To fix shapes, use {keywords}")
    sample = read_sample(data, censored, limits, weights)
    if has_outliers and np.isinf(sample.intervals).any():
        raise ValueError("`outliers` cannot be spread over an open interval: give a finite `range`")
    is_plain = not (sample.intervals.size or has_outliers) and limits is None and weights is None
    if method == "MM" and not is_plain:
        raise ValueError(
            "`method` must be 'MLE' for histograms, censored data, `range`, `weights` or `outliers`"
        )
    shifts = _fixed_shifts(fixed_errors, names, fixed)
    vectors = (
        np.array([own.get(name, np.nan) for name in names.vector]) for own in (fixed, guessed)
    )
    coordinates = Coordinates(family, *map(Parameters.of, vectors))
    return Request(family, data, sample, has_outliers, coordinates, shifts, method, optimizer)


def _noises(family: Family, noise: Any) -> dict[str, float]:
    """The shapes that `noise` fixes, which is one number or runs from left to right."""
    if noise is None:
        return {}
    noises, names = as_float(noise, "noise"), names_of(family).noises.tolist()
    if noises.ndim > 1:
        raise ValueError(
            f"`noise` must be a number, or one for each strip, got the shape {noises.shape}"
        )
    used = noises[columns(family.algorithm, noises.size, "noise")] if noises.size != 1 else noises
    used = np.broadcast_to(as_positive(used, "noise"), len(names))
    return dict(zip(names, used.tolist(), strict=True))


def _fixed_shifts(errors: Any, all_names: Parameters, fixed: dict[str, float]) -> Floats:
    """Return a row for each independent error: how it shifts the shapes, loc and scale."""
    errors = {} if errors is None else errors
    if not isinstance(errors, Mapping):
        raise TypeError(
            f"`fixed_errors` must be a dict such as {{'noise': 0.1}}, got {errors!r:.60}"
        )
    names, noises = all_names.vector.tolist(), tuple(all_names.noises)
    shifts = np.zeros((len(errors), len(names)))
    for shift, (key, error) in zip(shifts, errors.items(), strict=True):
        group = key if isinstance(key, tuple) else noises if key == "noise" else (key,)
        if not group or len(set(group)) < len(group) or not set(group) <= set(fixed):
            raise ValueError(
                f"a key of `fixed_errors` must name one or several of the fixed parameters "
                f"({', '.join(fixed)}), got {key!r:.60}"
            )
        label = f"fixed_errors[{key!r}]"
        sizes = as_float(error, label).ravel()
        if key == "noise" and sizes.size > 1:
            raise ValueError(f"`{label}` must be one number, got {error!r:.60}")
        if sizes.size not in (1, len(group)) or not (np.isfinite(sizes) & (sizes >= 0)).all():
            raise ValueError(
                f"`{label}` must be one finite number of at least 0, or one for each name, "
                f"got {error!r:.60}"
            )
        shift[[names.index(name) for name in group]] = sizes
    return shifts


def _pop_parameters(
    names: Parameters, guesses: tuple[Any, ...], kwds: dict[str, Any], noises: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the fixed and the guessed parameters, by name."""
    shapes = names.shapes.tolist()
    if len(guesses) > len(shapes):
        raise TypeError(f"too many guesses: expected at most {len(shapes)}, got {len(guesses)}")
    guessed = {
        name: _number(guess, name, f"the guess for {name}")
        for name, guess in zip(shapes, guesses, strict=False)
    }
    fixed: dict[str, float] = {}
    spellings = {name: [f"f{i}", f"f{name}", f"fix_{name}"] for i, name in enumerate(shapes)}
    for name in names.vector.tolist():
        keys = spellings.get(name, [f"f{name}"])
        given = {key: value for key in keys if (value := kwds.pop(key, None)) is not None}
        given |= {"noise": noises[name]} if name in noises else {}
        if len(given) > 1:
            raise ValueError(f"{name} is fixed more than once: {', '.join(given)}")
        for key, value in given.items():
            fixed[name] = _number(value, name, key)
    for name, default in ("loc", 0.0), ("scale", 1.0):
        if (guess := kwds.pop(name, None)) is None:
            fixed.setdefault(name, default)
        else:
            guessed[name] = _number(guess, name, name)
    if len(fixed) == names.vector.size:
        raise ValueError(
            "All parameters fixed. There is nothing to optimize. "
            "To fit `loc` or `scale`, give it a guess, such as `loc=0`."
        )
    return fixed, guessed


def _number(value: Any, parameter: str, label: str) -> float:
    array = as_float(value, label)
    positive = parameter.startswith("s")
    if array.size != 1 or not np.isfinite(array).all() or (positive and array.item() <= 0):
        expected = "one finite, positive number" if positive else "one finite number"
        raise ValueError(f"`{label}` must be {expected}, got {value!r:.60}")
    return array.item()


def _find_optimizer(optimizer: Any) -> Callable[..., Any] | None:
    """Return the function that `optimizer` is, or names as in "powell" or "fmin_powell"."""
    if optimizer is None or callable(optimizer):
        return optimizer
    name = str(optimizer)
    found = getattr(optimize, name if name.startswith("fmin") else f"fmin_{name}".rstrip("_"), None)
    if found is None:
        raise ValueError(f"`optimizer` must be a function or name one of SciPy's, got {name!r}")
    return found
