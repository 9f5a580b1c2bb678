"""What follows from how the branches connect the buses."""

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.network import Network

_VECTOR_GROUP = np.radians(29.0)  # star-delta windings shift by multiples of 30 degrees


def islands(count: int, one_end: Ints, other_end: Ints) -> Ints:
    """Label each bus with the first bus of its island. (SciPy's version costs more to import than to run.)"""
    label = np.arange(count)
    while not np.array_equal(one := label[one_end], other := label[other_end]):
        np.minimum.at(label, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(label[label], label):
            label = label[label]
    return label


def flat_angles(network: Network) -> Floats:
    """Angles for a flat start: zero, but turned behind transformers with a large phase shift.

    From all zeros, a solver finds no power flow across the 150 degrees of a Dy5 transformer.
    """
    branches = network.branches
    large = np.abs(branches.shift) > _VECTOR_GROUP
    zone = islands(len(network.buses), branches.from_bus[~large], branches.to_bus[~large])
    start, end, shift = zone[branches.from_bus[large]], zone[branches.to_bus[large]], branches.shift[large]
    angle = np.full(len(zone), np.nan)
    angle[zone[network.references]] = 0.0
    while (frontier := np.isnan(angle[start]) != np.isnan(angle[end])).any():
        forward = frontier & np.isnan(angle[end])
        backward = frontier & ~forward
        angle[end[forward]] = angle[start[forward]] - shift[forward]
        angle[start[backward]] = angle[end[backward]] + shift[backward]
    return angle[zone]
