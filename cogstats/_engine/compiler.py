"""The one way to the compiled engine, which is imported late and may be missing or broken."""

import importlib
import importlib.util
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from .._warnings import warn_caller

_loops: dict[Any, Any] = {}
_failures: list[Exception] = []
_compiling = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A child would inherit the locks of an import or of LLVM, but not the thread that frees them.
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def wanted_engine() -> str:
    engine = os.environ.get("COGSTATS_ENGINE") or "auto"
    if engine not in ("auto", "numpy", "numba"):
        raise ValueError(f"COGSTATS_ENGINE must be auto, numpy or numba, got {engine!r}")
    return engine


def is_usable() -> bool:
    """Whether kernels can be compiled. If the user insists on that and they cannot, raise."""
    insists = wanted_engine() == "numba"
    if _failures and not insists:
        return False
    obstacle = _attempt(_obstacle)
    if obstacle and insists:
        raise ImportError(f"COGSTATS_ENGINE=numba {obstacle}")
    return obstacle == ""


def loop_for(formula: Callable[..., Any], layout: Any, summed: bool) -> Any:
    """Return the formula's `Loop`, or None if NumPy has to stand in."""
    key = formula, layout, summed

    def compile_once() -> None:
        from .compiled import Loop

        if key not in _loops:  # another thread may have been first
            _loops[key] = Loop(*key)

    if key not in _loops:
        _attempt(compile_once)
    return _loops.get(key)


@cache
def _obstacle() -> str:
    if importlib.util.find_spec("numba") is None:
        return "needs Numba: pip install 'cogstats[fast]'"
    if importlib.import_module("numba").config.DISABLE_JIT:
        return "cannot compile while NUMBA_DISABLE_JIT is set: unset one of the two"
    return ""


def _attempt(step: Callable[[], Any]) -> Any:
    """Take a step that needs Numba. Unless the user insists, the first failure ends all use."""
    with _compiling:
        if wanted_engine() == "numba":
            return step()
        if _failures:
            return None
        try:
            return step()
        except Exception as error:  # a Numba that does not suit us or NumPy fails in many ways
            _failures.append(error)
    warn_caller(
        f"Numba failed, so NumPy does its work: {_failures[0]!r}. Try another version of Numba, "
        "or set COGSTATS_ENGINE=numpy to do without it.",
        RuntimeWarning,
    )
    return None
