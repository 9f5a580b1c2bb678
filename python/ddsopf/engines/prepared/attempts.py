"""How a saturating sample is solved: each attempt takes the rows that the one before did not converge."""

from typing import NamedTuple


class Attempt(NamedTuple):
    careful: bool  # factorise in float64, not in float32
    steps: int  # of Newton's method, at most
    stages: int  # in which the sample and its outage are phased in; 0 for at once
    settled: float  # p.u.: buses switch, and a stage ends, only while the mismatch is below this
    rounds: int  # of switching all buses that ask, in one stage; then one at a time, which breaks cycles
    diverged: float = 1e6  # p.u.: the mismatch at which a sample is given up
    # A pivot's determinant turns negative past the nose of a voltage curve. This many may be so.
    inverted: float = float("inf")


QUICK = Attempt(careful=False, steps=12, stages=0, settled=float("inf"), rounds=12)
CAREFUL = Attempt(careful=True, steps=120, stages=6, settled=1e-3, rounds=6)
