"""SciPy's conventions for fixing and guessing parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from ..._arrays import Floats
from ..._conversion import as_float


def pop_parameters(
    shapes: list[str], guesses: tuple[Any, ...], kwds: dict[str, Any]
) -> tuple[Floats, Floats]:
    """Return the fixed and the guessed shapes, loc and scale, with NaN where none is given."""
    if len(guesses) > len(shapes):
        raise TypeError(f"too many guesses: expected at most {len(shapes)}, got {len(guesses)}")
    fixed, guessed = np.full((2, len(shapes) + 2), np.nan)
    for i, guess in enumerate(guesses):
        guessed[i] = _number(guess, shapes[i], f"the guess for {shapes[i]}")
    for i, name in enumerate([*shapes, "loc", "scale"]):
        is_shape = i < len(shapes)
        spellings = [f"f{i}", f"f{name}", f"fix_{name}"] if is_shape else [f"f{name}"]
        given = {key: value for key in spellings if (value := kwds.pop(key, None)) is not None}
        if len(given) > 1:
            raise ValueError(f"{name} is fixed more than once: {', '.join(given)}")
        for key, value in given.items():
            fixed[i] = _number(value, name, key)
        if not is_shape and (guess := kwds.pop(name, None)) is not None:
            guessed[i] = _number(guess, name, name)
    for i, default in ((-2, 0.0), (-1, 1.0)):
        if np.isnan(fixed[i]) and np.isnan(guessed[i]):
            fixed[i] = default
    if not np.isnan(fixed).any():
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


def find_optimizer(optimizer: Any) -> Callable[..., Any] | None:
    """Return the function that `optimizer` is, or names as in "powell" or "fmin_powell"."""
    if optimizer is None or callable(optimizer):
        return optimizer
    name = str(optimizer)
    found = getattr(optimize, name if name.startswith("fmin") else f"fmin_{name}".rstrip("_"), None)
    if found is None:
        raise ValueError(f"`optimizer` must be a function or name one of SciPy's, got {name!r}")
    return found
