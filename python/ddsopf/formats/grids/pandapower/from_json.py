"""A net from its JSON, without pandapower's own loader, which imports and builds what a file names."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ddsopf.formats.grids.jsontext import parse_json


def net_from_json(data: Mapping[str, Any], name: str) -> Any:
    """Take only tables and plain values."""
    from pandapower import convert_format, create_empty_network

    net, content = create_empty_network(), data["_object"]
    for key, value in (parse_json(content, name) if isinstance(content, str) else content).items():
        if isinstance(value, dict) and value.get("_class") == "DataFrame":
            if not key.startswith(("_", "res_")) and not key.endswith("geodata"):
                net[key] = _frame(value, f"{name}: table {key}")
        elif key in ("sn_mva", "f_hz", "version", "format_version", "user_pf_options"):
            net[key] = value.get("_object", value) if isinstance(value, dict) else value
    if "format_version" not in content:
        net["format_version"] = net["version"]
    net["sn_mva"], net["f_hz"] = float(net["sn_mva"]), float(net["f_hz"])
    controller, net["controller"] = net["controller"], net["controller"].iloc[:0]
    convert_format(net)
    net["controller"] = controller
    return net


def _frame(stored: Mapping[str, Any], place: str) -> Any:
    import pandas as pd

    table = parse_json(stored["_object"], place)
    if stored.get("orient") == "columns":
        frame = pd.DataFrame(table).rename(index=int).sort_index()
    else:
        frame = pd.DataFrame(table["data"], index=table["index"] or np.arange(0), columns=table["columns"])
    for column, kind in stored.get("dtype", {}).items():
        if column in frame and kind.startswith(("float", "bool", "int", "uint")):
            plain = "float" if kind.startswith("float") else "bool" if kind.startswith("bool") else "int"
            if plain == "float" or frame[column].notna().all():
                frame[column] = frame[column].astype(plain)
    return frame
