"""Formats that are recognised but not read, each with a way to convert it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ddsopf.errors import InputError

_POWERIO = 'convert it with the powerio package: powerio.emit(powerio.parse(PATH), "matpower", "grid.m")'
_PYPSA = f"write the network to a folder with export_to_csv_folder, then {_POWERIO}"
_TO_JSON = "then save the net with pandapower.to_json"
_BY_SUFFIX = {
    (".py",): "ddsopf runs no input. Call the PYPOWER case function yourself and pass its dict",
    (".p", ".pkl", ".pickle"): "loading a pickle can run code. Save the net with pandapower.to_json",
    (".sav", ".rawx"): "save it from PSS/E as a RAW file",
    (".rop", ".inl", ".con", ".dyr"): "it goes with a PSS/E .raw file, which is the one to give",
    (".h5", ".hdf5"): f"if it is a result, open it with ddsopf.load. If it is PyPSA's, {_PYPSA}",
    (".nc",): f"PyPSA's netCDF format is not read; {_PYPSA}",
    (".xml", ".rdf"): f"CIM (CGMES) is not read; {_POWERIO}",
    (".uct", ".ucte"): f"UCTE-DEF is not read; {_POWERIO}",
    (".epc",): f"PSLF's format is not read; save it from PSLF as a RAW file, or {_POWERIO}",
    (".pwb", ".aux"): f"PowerWorld's formats are not read; save it there as a RAW file, or {_POWERIO}",
    (".pfd", ".dgs"): "PowerFactory's formats are not read; export it from there as a PSS/E RAW file",
    (".xiidm", ".iidm", ".jiidm"): "PowSyBl's IIDM is not read; save it with pypowsybl in MATPOWER's format",
    (".cdf", ".cf"): "the IEEE Common Data Format is not read; convert it with MATPOWER's cdf2mpc",
    (".dss",): f"OpenDSS is not read; load it with pandapower.converter.opendss, {_TO_JSON}",
    (".xlsx", ".xls"): "give a .m, .mat, .json or .raw file. If it is pandapower's, load it with "
    f"pandapower.from_excel, {_TO_JSON}",
    (".sqlite", ".db"): f"if it is pandapower's, load it with pandapower.from_sqlite, {_TO_JSON}",
    (".zip", ".gz"): f"unpack it and give a .m, .mat, .json or .raw file. If it is CGMES, {_POWERIO}",
    (".csv", ".parquet"): "give a .m, .mat, .json or .raw file. If it is one of PyPSA's tables, take its "
    f"folder and {_POWERIO}",
}


def refuse_other_file(path: Path) -> None:
    advice = next((text for suffixes, text in _BY_SUFFIX.items() if path.suffix.lower() in suffixes), None)
    if os.path.exists(path / "buses.csv"):  # noqa: PTH110 (Path's version raises for a name too long)
        advice = f"PyPSA's folder of CSV files is not read; {_POWERIO}"
    if advice:
        raise InputError(f"{path} cannot be read as a grid: {advice}.")


def refuse_other_object(source: Any) -> None:
    if any(kind.__module__.partition(".")[0] == "pypsa" for kind in type(source).__mro__):
        raise InputError(f"A PyPSA network is not read: {_PYPSA}.")
    if isinstance(source, Mapping) and {"network", "time_series_input"} <= source.keys():
        raise InputError("The JSON of the GO Competition's Challenge 3 is not read. Give a RAW or .m file.")
