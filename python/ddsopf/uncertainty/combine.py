"""The model of a sum of sources."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddsopf.arrays import Ints
from ddsopf.errors import InputError
from ddsopf.grid.dispatch import Entries
from ddsopf.uncertainty.model import ErrorModel, Part
from ddsopf.uncertainty.split import SplitTable, join


def add(models: Sequence[ErrorModel]) -> ErrorModel:
    from scipy.sparse import block_diag, csr_array

    keys = np.concatenate([2 * model.entries.bus + model.entries.reactive for model in models])
    distinct, position = np.unique(keys, return_inverse=True)
    gather = csr_array((np.ones(len(keys)), (position, np.arange(len(keys)))), (len(distinct), len(keys)))
    total = ErrorModel(
        Entries(distinct // 2, distinct % 2 == 1),
        tuple(part for model in models for part in model.parts if len(part.lower)) or models[0].parts,
        csr_array(gather @ block_diag([model.loading for model in models], format="csr")),
        tuple(dict.fromkeys(text for model in models for text in model.assumptions)),
        tuple(dict.fromkeys(text for model in models for text in model.notes)),
    )
    return _merge_parts(total)


def _merge_parts(model: ErrorModel) -> ErrorModel:
    """Tables whose rows correspond are not independent, so they become one part."""
    parts: list[Part] = []
    factors: list[Ints] = []
    notes = list(model.notes)
    start = 0
    for part in model.parts:
        own = np.arange(start, start + len(part.lower))
        start += len(own)
        for index, other in enumerate(parts):
            if not (isinstance(other, SplitTable) and isinstance(part, SplitTable)):
                continue
            if joined := join(other, part):
                parts[index], factors[index] = joined, np.append(factors[index], own)
                notes += _rows_lost(other, part, joined)
                break
            if set(model.loading[:, factors[index]].nonzero()[0]) == set(model.loading[:, own].nonzero()[0]):
                raise InputError(
                    f"{other.name} and {part.name} have the same columns but different rows, and + would add "
                    "their errors together. To use the rows of both, put them in one table."
                )
        else:
            parts.append(part)
            factors.append(own)

    assumptions = list(model.assumptions)
    if sum(part.rows("held_out") is not None for part in parts) > 1:
        assumptions.append(
            "Tables whose rows cannot be matched by time or position are taken as independent of each other; "
            "the shortest sets the number of samples."
        )
    loading = model.loading[:, np.concatenate(factors)]
    return replace(
        model, parts=tuple(parts), loading=loading, assumptions=tuple(assumptions), notes=tuple(notes)
    )


def _rows_lost(first: SplitTable, second: SplitTable, joined: SplitTable) -> list[str]:
    return [
        f"Only {len(joined.values):,} of the {len(table.values):,} rows of {table.name} are used: "
        f"those whose time is also in {other.name}."
        for table, other in ((first, second), (second, first))
        if len(table.values) > len(joined.values)
    ]
