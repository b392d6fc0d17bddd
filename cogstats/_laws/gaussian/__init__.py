"""The law of a ratio of Gaussian sums under linear conditions.

`family` is the way in. `geometry` defines the symbols, and `density` states the formula. Underflow,
overflow and log(0) are normal here, so callers silence NumPy's floating-point warnings.
"""
