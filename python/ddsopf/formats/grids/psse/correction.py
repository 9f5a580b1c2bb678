"""Impedance correction tables, which scale a transformer's impedance by its ratio or its phase shift."""

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.grids.psse.records import RawFile, Record

_RATIO_CONTROL, _ANGLE_CONTROL = (1, 2), (3, 5)  # values of COD, whatever its sign


class Corrections:
    def __init__(self, raw: RawFile) -> None:
        self._tables = {lines[0].numbers()[0]: lines for lines in raw.sections["impedance correction"]}
        self._width = 3 if raw.revision >= 34 else 2  # from 34 on, a factor has an imaginary part

    def factor(self, record: Record, ratio: float, angle: float) -> complex:
        """For the table that the record names, if any. Past a table's ends its last factor holds."""
        if not (number := record.number("TAB", 0)):
            return 1
        if number not in self._tables:
            raise InputError(f"{record.place}: the file has no impedance correction table {number:g}.")
        lines = self._tables[number]
        values = [value for line in lines for value in line.numbers()][1:]
        points = np.reshape(values[: len(values) - len(values) % self._width], (-1, self._width))
        points = points[points[:, 1:].any(axis=1)]  # zeros fill and end a table
        if not len(points) or (np.diff(points[:, 0]) <= 0).any():
            raise InputError(f"{lines[0].place}: an impedance correction table needs points with rising T.")
        control = abs(record.number("COD", 0))
        by_angle = control in _ANGLE_CONTROL or (control not in _RATIO_CONTROL and points[0, 0] <= 0)
        parts = (np.interp(angle if by_angle else ratio, points[:, 0], part) for part in points.T[1:])
        return complex(*parts)
