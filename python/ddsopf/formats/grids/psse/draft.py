"""A case while a RAW file's records are being added to it."""

from ddsopf.errors import InputError
from ddsopf.formats.grids.loads import LoadOffsets
from ddsopf.formats.grids.psse.records import RawFile, Record
from ddsopf.grid import columns as col

_SMALLEST_REACTANCE = 1e-4  # PSS/E's threshold for a zero-impedance line


class Draft:
    """Each table is a list of rows in MATPOWER's columns and units."""

    def __init__(self, raw: RawFile) -> None:
        self.raw, self.base = raw, raw.base
        self.buses: dict[float, list[float]] = {}
        self.bus_names: list[str] = []
        self.stars: list[float] = []
        self.offsets = LoadOffsets()
        self.generators: list[list[float]] = []
        self.machine_ids: list[str] = []
        self.branches: list[list[float]] = []
        self.circuits: list[str] = []
        self.by_current: list[bool] = []
        self.end_shunts: list[tuple[complex, complex]] = []
        self.dclines: list[list[float]] = []
        self.remarks: dict[str, list[str]] = {}  # each note, with the lines that it is about
        self.refusals: dict[str, list[str]] = {}

    def remark(self, record: Record, remark: str, applies: object = True) -> None:
        if applies:
            self.remarks.setdefault(remark, []).append(record.line)

    def refuse(self, record: Record, reason: str, applies: object = True) -> None:
        if applies:
            self.refusals.setdefault(reason, []).append(record.line)

    def bus(self, record: Record, field: str = "I") -> list[float]:
        number = abs(record.number(field))  # a minus sign marks the metered end
        if number not in self.buses:
            raise InputError(f"{record.place}: {field} is bus {number:.15g}, which is not in the bus data.")
        return self.buses[number]

    def add_to_bus(self, record: Record, column: int, power: complex) -> None:
        """Add to the record's bus, in this column and the next, if the record is in service."""
        bus = self.bus(record)
        if record.number("STATUS", 1):
            bus[column] += power.real
            bus[column + 1] += power.imag

    def add_compensator(self, bus: list[float], name: str, qmin: float, qmax: float, voltage: float) -> None:
        """A device that holds its bus's voltage, as a generator without active power."""
        self.generators.append([bus[col.BUS_I], 0, 0, qmax, qmin, voltage, self.base, 1, 0, 0])
        self.machine_ids.append(name)
        if bus[col.BUS_TYPE] == col.PQ:
            bus[col.BUS_TYPE] = col.PV

    def add_branch(
        self,
        record: Record,
        rated: Record,
        ends: tuple[list[float], list[float]],
        impedance: complex,
        status: float,
        tap: float = 0,
        shunts: tuple[complex, complex] = (0, 0),
    ) -> None:
        """`record` names the branch and `rated` has its ratings; they differ for a transformer's winding."""
        if not impedance:
            impedance = 1j * _SMALLEST_REACTANCE
            self.remark(rated, f"Branches with no impedance get X = {_SMALLEST_REACTANCE} p.u.", status)
        # What a line's end reactors have in common is charging, and so goes when the line is lost.
        common = 0.0 if tap else sorted([0.0, shunts[0].imag, shunts[1].imag])[1]
        charging = rated.number("B", 0) + 2 * common
        row = [ends[0][col.BUS_I], ends[1][col.BUS_I], impedance.real, impedance.imag, charging]
        row += [rated.number(rate, 0) for rate in ("RATE1", "RATE2", "RATE3")]
        self.branches.append([*row, tap, rated.number("ANG", 0), float(status != 0), -360, 360])
        self.end_shunts.append(((shunts[0] - 1j * common) * self.base, (shunts[1] - 1j * common) * self.base))
        self.circuits.append(record.text("CKT", "1"))
        self.by_current.append(self.raw.header.number("XFRRAT" if tap else "NXFRAT", 0) > 0)
