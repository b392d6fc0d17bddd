"""Warnings that point at the user's line."""

import inspect
import warnings


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, however many of SciPy's frames and ours lie in between."""
    frame, level = inspect.currentframe(), 1
    inner = ("cogstats.", "scipy.", "numpy.")
    while frame and frame.f_globals.get("__name__", "").startswith(inner):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
