"""What fresh samples prove about a dispatch."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Risk:
    """With the stated confidence, the expected violation measure is at most `upper_bound`."""

    samples: int
    violations: int
    estimate: float
    upper_bound: float
    confidence: float
    measure: str = "joint"
    assumptions: tuple[str, ...] = ()
