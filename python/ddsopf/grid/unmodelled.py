"""Notes on what a case holds that would change MATPOWER's OPF and is not in our model."""

import numpy as np

from ddsopf.arrays import Flags
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.tables import Table, listing

_FIELDS = {
    "user constraints": ("A", "l", "u", "user_constraints"),
    "user costs": ("N", "Cw", "H", "fparm"),
    "user variables": ("z0", "zl", "zu"),
    "callbacks": ("userfcn",),
    "zonal reserve requirements": ("reserves",),
    "interface flow limits": ("if",),
    "soft limits": ("softlims",),
    "DC line costs": ("dclinecost",),
    "an HVDC grid": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
    "three-phase elements": ("bus3p", "gen3p", "load3p", "line3p", "xfmr3p", "shunt3p", "buslink"),
    "storage": ("storage",),
    "switches": ("switch",),
    "candidate branches": ("ne_branch",),
    "current limits": ("branch_currents",),
    "branch conductances or asymmetry": ("branch_g", "branch_r_asym", "branch_x_asym", "branch_b_asym"),
    "FACTS devices": ("svc", "tcsc", "ssc", "vsc"),
}


def unmodelled_notes(case: Case, generators: Table) -> list[str]:
    notes = []
    present = {name.split(".")[0] for name, value in case.extras.items() if len(value)}
    for meaning, fields in _FIELDS.items():
        if found := [field for field in fields if field in present]:
            notes.append(f"The case has {meaning} ({listing(found)}), which the model leaves out.")
    pmin, pmax, qmin, qmax = map(generators.raw, (col.PMIN, col.PMAX, col.QMIN, col.QMAX))
    if (tied := (pmin < 0) & (pmax == 0) & ((qmin != 0) | (qmax != 0))).any():
        notes.append(
            f"Generator {listing(generators.rows[tied] + 1)}: a dispatchable load, which MATPOWER holds at "
            "constant power factor. Here its active and reactive power move apart, each within its limits."
        )
    if (cut := _cut_by_capability_curve(generators)).any():
        notes.append(
            f"Generator {listing(generators.rows[cut] + 1)}: the model leaves out the PQ capability curve "
            "(PC1 to QC2MAX) and keeps PMIN, PMAX, QMIN and QMAX."
        )
    return notes


def _cut_by_capability_curve(generators: Table) -> Flags:
    """Which generators have a sloped reactive limit that cuts a corner off their box of limits."""
    read = generators.raw
    span = read(col.PC2) - read(col.PC1)
    cut = np.zeros(len(generators), dtype=bool)
    for active in (col.PMIN, col.PMAX):
        share = (read(active) - read(col.PC1)) / span
        cut |= read(col.QC1MAX) + share * (read(col.QC2MAX) - read(col.QC1MAX)) < read(col.QMAX)
        cut |= read(col.QC1MIN) + share * (read(col.QC2MIN) - read(col.QC1MIN)) > read(col.QMIN)
    return cut & (span != 0)
