"""Work in batches, with an optional progress bar."""

from collections.abc import Iterable


def batches(count: int, size: int, progress: bool, label: str) -> Iterable[slice]:
    slices = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    if not progress:
        return slices
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("`progress=True` needs tqdm: pip install tqdm") from None
    return tqdm(slices, desc=label, unit="batch")
