"""Finite differences: the one way in which a fit takes scores and other derivatives."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats


def differences(
    function: Callable[[Floats], Floats], points: Floats, steps: Floats, *, central: bool = False
) -> tuple[Floats, Floats]:
    """Return the values at `points`, and the change over each row of their `steps`.

    The shapes are (count, n) and (count, k, n), and those of the results (count, m) and
    (count, k, m). `function` maps rows to rows, and gets all in one call, which costs little more
    than one of them. A change that is not finite counts as 0.
    """
    count, directions, size = steps.shape
    moves = np.concatenate([np.zeros((count, 1, size)), steps, *[-steps] * central], axis=1)
    values = function((points[:, None] + moves).reshape(-1, size))
    values = values.reshape(*moves.shape[:2], -1)
    here, ahead, behind = values[:, :1], values[:, 1 : directions + 1], values[:, directions + 1 :]
    changes = (ahead - behind) / 2 if central else ahead - here
    return here[:, 0], np.where(np.isfinite(changes), changes, 0)
