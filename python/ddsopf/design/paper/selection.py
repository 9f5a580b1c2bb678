"""Picks the violating samples that are worth a scenario."""

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints


def select(relative: Floats, violated: Flags, ranking: str, count: int) -> Ints:
    """Up to `count` samples, best first, no two of which violate the same set of limits.

    `relative` is (samples, limits): the relative violation, and 0 where the limit is kept. A sample whose
    power flow failed is `violated` with no limit to show, and comes first. The random ranking is the plain
    scenario approach: samples are drawn in random order already, and it skips none.
    """
    candidates = np.flatnonzero(violated)
    if ranking == "random" or not len(candidates):
        return candidates[:count]
    largest, number = relative.max(axis=1, initial=0), (relative > 0).sum(axis=1)
    score = {
        "max_violation": largest,
        "count": number,
        "hybrid": largest / max(largest.max(), 1e-300) + number / max(number.max(), 1),
    }[ranking]
    score = np.where(number > 0, score, np.inf)
    taken: dict[bytes, int] = {}
    for sample in candidates[np.argsort(-score[candidates], kind="stable")]:
        taken.setdefault((relative[sample] > 0).tobytes(), sample)
        if len(taken) == count:
            break
    return np.array(list(taken.values()))
