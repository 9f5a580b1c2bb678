"""A case's rows and columns in the words of the format that it came from, for messages."""

from ddsopf.grid import columns as col
from ddsopf.grid.case import Case

_COLUMNS = {
    "pandapower": {
        **{"PMAX": "max_p_mw", "PMIN": "min_p_mw", "QMAX": "max_q_mvar", "QMIN": "min_q_mvar"},
        **{"VMAX": "max_vm_pu", "VMIN": "min_vm_pu", "PD": "p_mw", "QD": "q_mvar", "PG": "p_mw"},
        **{"QG": "q_mvar", "VG": "vm_pu", "BR_R": "resistance", "BR_X": "reactance", "BR_B": "charging"},
        **{"RATE_A": "max_loading_percent x rating", "T_BUS": "to_bus", "APF": "slack_weight"},
    },
    "PSS/E": {
        **{"PMAX": "PT", "PMIN": "PB", "QMAX": "QT", "QMIN": "QB", "VMAX": "NVHI", "VMIN": "NVLO"},
        **{"BUS_I": "I", "BUS_TYPE": "IDE", "BUS_AREA": "AREA", "PD": "PL", "QD": "QL", "VG": "VS"},
        **{"BR_R": "R", "BR_X": "X", "BR_B": "B", "RATE_A": "RATEA", "T_BUS": "J", "TAP": "WINDV"},
    },
}
_HOW_TO_PRICE = {
    "MATPOWER": "has no cost table (gencost), so there is nothing to minimise. Add one",
    "PowerModels": 'gives no generator a "cost", so there is nothing to minimise. Add them',
    "pandapower": "has no cost table (poly_cost or pwl_cost), so there is nothing to minimise. Add costs "
    "with create_poly_cost",
    "PSS/E": "has no cost table, as a RAW file holds none. Put a .rop file of the same name beside it",
}


def column_name(case: Case, table: str, column: int) -> str:
    name = col.NAMES[table][column]
    return name.lower() if case.format == "PowerModels" else _COLUMNS.get(case.format, {}).get(name, name)


def row_name(case: Case, table: str, row: int) -> str:
    values = getattr(case, table)[row]
    own = case.extras.get(f"{table}_name" if case.format == "pandapower" else f"{table}_id")
    if case.format in _COLUMNS and table == "bus":
        return f"bus {values[col.BUS_I]:.15g}"
    if case.format not in _COLUMNS or not isinstance(own, tuple):
        return f"{table} row {row + 1}"
    if case.format == "pandapower":
        return str(own[row][0])
    if table == "gen":
        return f"machine {own[row][0]} at bus {values[col.GEN_BUS]:.15g}"
    return f"circuit {own[row][0]} from bus {values[col.F_BUS]:.15g} to {values[col.T_BUS]:.15g}"


def no_costs(case: Case) -> str:
    return (
        f"{case.name} {_HOW_TO_PRICE[case.format]}, or pass a table of costs with --costs. A solved case can "
        "be evaluated without one."
    )
