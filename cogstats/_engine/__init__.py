"""Runs a formula in NumPy, or compiled to vector instructions.

A formula is a function of plain NumPy arithmetic without branches, marked with `kernel`.
To compile it, `compiled` calls it once on `Lanes`, which stand for sixteen points and record
each operation as an instruction. Only `compiler` imports those, once compiling pays.
"""

from .jobs import block_size, cached_by_engine, for_each, is_compiled, job, numpy_only, set_workers
from .kernels import kernel, summed_kernel
from .primitives import (
    FEW_POINTS,
    Quadrature,
    Series,
    Table,
    called_together,
    clip,
    fold,
    is_traced,
    lookup,
    lookup_series,
    polynomial,
    reciprocals,
    weighted_sum,
    where_needed,
)
from .trees import leaves, map_leaves
