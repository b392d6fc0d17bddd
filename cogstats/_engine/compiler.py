"""Imports the compiled engine on first use, and falls back to NumPy if it is missing or broken."""

import importlib.util
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from .._warnings import warn_caller

_loops: dict[Any, Any] = {}
_failures: list[Exception] = []
_compiling = threading.RLock()

if hasattr(os, "register_at_fork"):
    # Fork only between compilations, or the child inherits locks that no thread will release.
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def wanted_engine() -> str:
    engine = os.environ.get("COGSTATS_ENGINE") or "auto"
    if engine not in ("auto", "numpy", "compiled", "numba"):
        raise ValueError(f"COGSTATS_ENGINE must be auto, numpy or compiled, got {engine!r}")
    return "compiled" if engine == "numba" else engine  # an alias that scripts rely on


def is_usable() -> bool:
    """Whether kernels can be compiled. If not, and COGSTATS_ENGINE requires it, raise."""
    is_required = wanted_engine() == "compiled"
    if _failures and not is_required:
        return False
    obstacle = _attempt(_obstacle)
    if obstacle and is_required:
        raise ImportError(f"COGSTATS_ENGINE={os.environ['COGSTATS_ENGINE']} {obstacle}")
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
    """Why nothing can be compiled, or "" if it can."""
    if importlib.util.find_spec("llvmlite") is None:
        return "needs llvmlite: pip install llvmlite"
    with suppress(ValueError):  # Numba, too, ignores what is not a whole number
        if int(os.environ.get("NUMBA_DISABLE_JIT", "0")):
            return "cannot compile while NUMBA_DISABLE_JIT is set: unset one of the two"
    try:
        from llvmlite import binding
    except KeyboardInterrupt:
        # Submodules that outlive their package spoil its next import, and so the user's Numba.
        for name in list(sys.modules):
            if name.startswith("llvmlite.") and name.rpartition(".")[0] not in sys.modules:
                del sys.modules[name]
        raise
    if binding.llvm_version_info < (16,):  # it expects typed pointers
        raise ImportError("llvmlite is older than 0.45")
    binding.check_jit_execution()  # SELinux, for one, can forbid running new code
    return ""


def _attempt(step: Callable[[], Any]) -> Any:
    """Run a step that needs llvmlite. With `auto`, a failure warns and turns compiling off."""
    with _compiling:
        if wanted_engine() == "compiled":
            return step()
        if _failures:
            return None
        try:
            return step()
        except Exception as error:  # an unsuitable llvmlite or system fails in many ways
            _failures.append(error)
    warn_caller(
        f"The compiled engine failed, so NumPy does its work: {_failures[0]!r}. Try another "
        "version of llvmlite, or set COGSTATS_ENGINE=numpy to do without it.",
        RuntimeWarning,
    )
    return None
