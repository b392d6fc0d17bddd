"""Which engine runs a user's call, and on how many threads."""

import operator
import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from functools import lru_cache, wraps
from typing import Any, TypeVar

from .._arrays import BLOCK
from . import compiler
from .break_even import PAYS_FROM

Item = TypeVar("Item")
Result = TypeVar("Result")

# For each kind of job, the work so far as a fraction of the work from which compiling pays.
_paid: dict[Hashable, float] = {}
_compiled: ContextVar[bool | None] = ContextVar("compiled", default=None)
_workers = ContextVar("workers", default=1)


def is_compiled() -> bool:
    """Whether the present job runs compiled kernels."""
    return bool(_compiled.get())


def block_size() -> int:
    """How many points to give a kernel at once. A compiled one has no temporary arrays."""
    return 3 * BLOCK if is_compiled() else BLOCK


def job(
    work: float, kind: Any = "points", pays_from: float | None = None
) -> AbstractContextManager[None]:
    """Choose one engine for a whole call. A call within another keeps the outer choice.

    Calls of one `kind` run the same kernels, and add up their `work`. The kind is a key of
    `PAYS_FROM`, which gives the unit of the work, or a tuple that begins with one.
    """
    pays_from = pays_from or PAYS_FROM[kind[0] if isinstance(kind, tuple) else kind]
    outer = _compiled.get()
    return _setting(_compiled, _choose(work, kind, pays_from) if outer is None else outer)


def has_paid(work: float, kind: Hashable, pays_from: float) -> bool:
    """Add this work to the total of its kind, and tell whether that has reached `pays_from`.

    The choice depends on no clock and no cache, so a script makes the same one on every run.
    """
    _paid[kind] = _paid.get(kind, 0.0) + work / pays_from
    return _paid[kind] >= 1


def numpy_only() -> AbstractContextManager[None]:
    """Run every kernel in NumPy, within a ``with`` block."""
    return _setting(_compiled, False)


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def _choose(work: float, kind: Hashable, pays_from: float) -> bool:
    engine = compiler.wanted_engine()
    if engine == "auto":
        return has_paid(work, kind, pays_from) and compiler.is_usable()
    return engine == "compiled" and compiler.is_usable()


def cached_by_engine(function: Callable[..., Result]) -> Callable[..., Result]:
    """Cache recent results separately for each engine, so that no job mixes the two."""
    remembered = lru_cache(maxsize=16)(lambda _, *args, **kwds: function(*args, **kwds))

    @wraps(function)
    def look_up(*args: Any, **kwds: Any) -> Result:
        return remembered(is_compiled(), *args, **kwds)

    return look_up


def set_workers(workers: int) -> AbstractContextManager[None]:
    """Spread large calls over threads, within a ``with`` block. The values stay identical.

    Parameters
    ----------
    workers : int
        The number of threads, which is otherwise 1. As in `scipy.fft.set_workers`, -1 means one
        for each processor, -2 one fewer, and so on.

    Examples
    --------
    >>> import numpy as np
    >>> from cogstats import cog4, set_workers
    >>> cluster, x = cog4.from_strips([2, 12, 120, 12, 2], 3.9), np.linspace(-1, 1, 200_000)
    >>> with set_workers(2):
    ...     values = cluster.logpdf(x)
    >>> np.allclose(values, cluster.logpdf(x))
    True
    """
    processors = os.cpu_count() or 1
    try:
        count = operator.index(workers)
    except TypeError:
        raise TypeError(f"`workers` must be a whole number, got {workers!r:.60}") from None
    if count == 0 or count < -processors:
        raise ValueError(f"`workers` must be positive, or from -1 to {-processors}, got {count}")
    return _setting(_workers, count if count > 0 else processors + 1 + count)


def for_each(work: Callable[[Item], None], items: Iterable[Item]) -> None:
    """Do independent pieces of work, on the threads that `set_workers` allows."""
    workers = _workers.get()
    if workers == 1:
        for item in items:
            work(item)
        return
    with set_workers(1):
        context = copy_context()  # it carries the engine and NumPy's error state

    with ThreadPoolExecutor(workers) as pool:
        running = []
        for item in items:
            running.append(pool.submit(context.copy().run, work, item))
            # A short queue lets a progress bar, an error or an interrupt keep pace with the work.
            if len(running) > 2 * workers:
                running.pop(0).result()
        for future in running:
            future.result()
