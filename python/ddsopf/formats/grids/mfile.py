"""MATPOWER's .m case files."""

from pathlib import Path

from ddsopf.errors import InputError
from ddsopf.formats.grids.struct import ESSENTIAL, case_from_struct, find_struct
from ddsopf.formats.matlab.script import Script
from ddsopf.formats.text import read_text
from ddsopf.grid.case import Case

# What a version-1 function returns, by the number of its outputs.
_OUTPUTS = {
    4: ("baseMVA", "bus", "gen", "branch"),
    5: ("baseMVA", "bus", "gen", "branch", "gencost"),
    6: ("baseMVA", "bus", "gen", "branch", "areas", "gencost"),
}


def read_mfile(path: Path, name: str) -> Case:
    text = read_text(path)
    source = str(path) if "baseMVA" in text else f"{path} (not a whole MATPOWER case, as it has no baseMVA)"
    script = Script(text, source, ESSENTIAL)
    variables, outputs = script.variables, script.outputs
    if len(outputs) in _OUTPUTS:
        fields = zip(_OUTPUTS[len(outputs)], outputs, strict=True)
        return case_from_struct({field: variables[key] for field, key in fields if key in variables}, name)
    if not outputs or outputs[0] not in variables:
        return case_from_struct(find_struct(variables, str(path)), name)
    if not isinstance(struct := variables[outputs[0]], dict):
        raise InputError(f"{path} is not a MATPOWER case: it returns {outputs[0]}, which is not a struct.")
    return case_from_struct(struct, name)
