"""Load pandapower's JSON with nothing in it but tables and plain values.

The format can name any Python module and class, which pandapower then imports and calls. So it is
given only what this module has rebuilt.
"""

import json
from typing import Any

from lmpcast.engine.errors import InputError

_TABLE_KEYS = ("orient", "dtype", "is_multiindex", "is_multicolumn")
_PLAIN = (str, int, float, bool)


def is_pandapower(document: dict[str, Any]) -> bool:
    return document.get("_class") == "pandapowerNet" or _is_table(document.get("bus"))


def load_net(document: dict[str, Any]) -> tuple[Any, list[object]]:
    """The network, and the indices of the controllers in service that it is loaded without."""
    import pandapower

    members = document.get("_object", document)
    members = json.loads(members) if isinstance(members, str) else members
    if not _is_table(members.get("bus")):
        raise InputError("it has no table of buses; save it again with pandapower's to_json")
    kept: dict[str, Any] = {}
    for key, value in members.items():
        if key.startswith(("_", "res_")) or key.endswith("geodata"):
            continue
        if _is_table(value):
            kept[key] = _plain_table(value)
        elif isinstance(value := _plain(value) if isinstance(value, dict) else value, _PLAIN):
            kept[key] = value
    net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
    loaded = pandapower.from_json_string(json.dumps(net))
    controllers = list(loaded.controller.index[loaded.controller.in_service.astype(bool)])
    for table in {"controller", "characteristic"} & set(loaded):
        loaded[table] = loaded[table].iloc[:0]  # their rows were objects
    # Voltage dependence plays no part, and pandapower fails on files that state it in both ways.
    loaded.load = loaded.load.drop(columns=loaded.load.filter(like="const_").columns)
    pandapower.convert_format(loaded)
    return loaded, controllers


def _is_table(value: object) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _plain_table(table: dict[str, Any]) -> dict[str, Any]:
    cells = json.loads(table["_object"], object_hook=_plain)
    settings = {key: table[key] for key in _TABLE_KEYS if key in table}
    plain: dict[str, Any] = json.loads(json.dumps(settings), object_hook=_plain)
    return plain | {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(cells),
    }


def _plain(entry: dict[str, Any]) -> Any:
    """A stored number is its value, and any other stored object is nothing."""
    if "_module" not in entry:
        return entry
    value = entry.get("_object")
    return value if entry["_module"] == "numpy" and isinstance(value, (int, float, list)) else None
