"""One-sided upper confidence bounds on a mean, each wrong with probability at most `error`."""

import math
from collections.abc import Callable

_HALVINGS = 100


def clopper_pearson(count: int, samples: int, error: float) -> float:
    """The probability at which `count` or fewer events have chance `error`."""
    from scipy.special import betainccinv

    return 1.0 if count >= samples else float(betainccinv(count + 1, samples - count, error))


def hoeffding_bentkus(total: float, samples: int, error: float) -> float:
    """Bound the mean of independent scores in [0, 1] from their total.

    Hoeffding's inequality in its relative-entropy form and Bentkus's inequality both bound the same
    tail probability, so taking the smaller costs no confidence. The first wins near a total of zero.
    """
    from scipy.special import rel_entr

    mean = min(total / samples, 1.0)
    budget = -math.log(error) / samples
    _, hoeffding = boundary(lambda p: rel_entr(mean, p) + rel_entr(1 - mean, 1 - p) <= budget, mean, 1.0)
    return min(hoeffding, clopper_pearson(math.ceil(total), samples, error / math.e))


def boundary(holds: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    """Close in on where a condition that holds at `low` stops holding."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if high - low <= 1e-13 * high:
            break
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low, high
