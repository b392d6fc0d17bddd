"""The law of a ratio of Gaussian sums under linear conditions.

Nothing here knows of `scipy.stats` or of strips. Underflow, overflow and log(0) are
part of normal operation, so callers silence NumPy's floating-point warnings.
"""
