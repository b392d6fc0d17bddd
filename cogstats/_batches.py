"""Work in batches, with an optional progress bar."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from ._engine import for_each
from ._records import empty_like, fill

Step = TypeVar("Step")


def with_bar(steps: Sequence[Step], progress: bool, label: str) -> Iterable[Step]:
    if not progress:
        return steps
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("`progress=True` needs tqdm: pip install tqdm") from None
    return tqdm(steps, desc=label)


def batches(count: int, size: int, progress: bool = False, label: str = "") -> Iterable[slice]:
    """Slices that cover `count` rows. For none there is one empty slice."""
    slices = [slice(start, min(start + size, count)) for start in range(0, max(count, 1), size)]
    return with_bar(slices, progress, label)


def in_batches(
    work: Callable[[slice], Any], count: int, size: int, progress: bool = False, label: str = ""
) -> Any:
    """Join the records of arrays that `work` returns for each batch of rows."""
    slices = iter(batches(count, size, progress, label))
    rows = next(slices)
    first = work(rows)
    whole = empty_like(first, count)
    fill(whole, rows, first)
    for_each(lambda rows: fill(whole, rows, work(rows)), slices)
    return whole
