"""What a MATPOWER case holds beyond our model: an obstacle if it could change the answer, else a note."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Obstacle
from ddsopf.grid.tables import Table, listing

HVDC_GRID = ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch")
_POWER_OR_LIMITS = {
    "user constraints": ("A", "l", "u", "user_constraints"),
    "interface flow limits": ("if",),
    "three-phase elements": ("bus3p", "gen3p", "load3p", "line3p", "xfmr3p", "shunt3p", "buslink"),
    "current limits": ("branch_currents",),
    "branch conductances or asymmetry": ("branch_g", "branch_r_asym", "branch_x_asym", "branch_b_asym"),
    "FACTS devices": ("svc", "tcsc", "ssc", "vsc"),
}
_OPTIMUM_ONLY = {
    "user costs": ("N", "Cw", "H", "fparm"),
    "user variables": ("z0", "zl", "zu"),
    "callbacks": ("userfcn",),
}
_HARMLESS = {
    "zonal reserve requirements": (("reserves",), "which are left out, as in MATPOWER's runopf"),
    "soft limits": (("softlims",), "which are hard here"),
    "DC line costs": (("dclinecost",), "which a fixed transfer leaves constant"),
    "an HVDC grid": (HVDC_GRID, "whose converters are taken as switched off, as in MATPOWER"),
    "storage": (("storage",), "which is taken as idle"),
    "candidate branches": (("ne_branch",), "which are not built"),
}
_IDLE_ALONE = {"l", "u", "Cw", "H", "fparm"}  # MATPOWER reads these only beside A or N
_STORAGE_POWER, _STORAGE_STATUS = slice(1, 3), 16


def with_unmodelled(case: Case, unread: Collection[str]) -> Case:
    """`unread` names the fields whose values could not be computed."""
    filled = [name for name, value in case.extras.items() if len(value)]
    present = {name.split(".")[0] for name in (*filled, *unread)}
    obstacles, notes = [], []
    for meaning, fields in (_POWER_OR_LIMITS | _OPTIMUM_ONLY).items():
        if set(found := [field for field in fields if field in present]) - _IDLE_ALONE:
            message = (
                f"The case has {meaning} ({listing(found)}), which the model leaves out. To go on without "
                f"them, remove {'that field' if len(found) == 1 else 'those fields'}."
            )
            obstacles.append(Obstacle(message, meaning in _POWER_OR_LIMITS))
    for meaning, (fields, reason) in _HARMLESS.items():
        if found := [field for field in fields if field in present]:
            notes.append(f"The case has {meaning} ({listing(found)}), {reason}.")
    generators = Table(case, "gen")
    generators = generators.where(generators.raw(col.GEN_STATUS) > 0)
    pmin, pmax, qmin, qmax = map(generators.raw, (col.PMIN, col.PMAX, col.QMIN, col.QMAX))
    # Only a note: PGLib has such units, and its published optima take them as ordinary generators.
    if (tied := (pmin < 0) & (pmax == 0) & ((qmin != 0) | (qmax != 0))).any():
        notes.append(
            f"Generator {listing(generators.rows[tied] + 1)}: a dispatchable load, which MATPOWER holds at "
            "constant power factor. Here its active and reactive power move apart, each within its limits."
        )
    case = replace(case, notes=(*case.notes, *notes), obstacles=(*case.obstacles, *obstacles))
    return _with_storage(case)


def _with_storage(case: Case) -> Case:
    """PowerModels' storage table. MATPOWER would pass over its power, so only idle units are safe."""
    table = case.extras.get("storage")
    if not isinstance(table, np.ndarray) or table.shape[1] <= _STORAGE_STATUS:
        return case
    if not (active := table[:, _STORAGE_POWER].any(axis=1) & (table[:, _STORAGE_STATUS] != 0)).any():
        return case
    message = (
        f"Storage row {listing(np.flatnonzero(active) + 1)} charges or discharges, which the model leaves "
        "out. Add its ps and qs to its bus's PD and QD, and set them to 0."
    )
    return replace(case, obstacles=(*case.obstacles, Obstacle(message)))
