"""Opens a network of any kind."""

import re
from pathlib import Path

from coordinator.network.matpower import read_matpower
from coordinator.network.model import MAX_FILE_BYTES, Network
from coordinator.network.pandapower import read_pandapower
from coordinator.network.table import TableOptions, read_table
from edge.errors import InputError
from edge.textfile import decode, marked_encoding, read_bytes

_OTHER_KINDS = (".p", ".pkl", ".pickle", ".mat", ".xlsx", ".xls", ".dss", ".py", ".raw")


def read_network(path: Path, options: TableOptions | None = None, loads: Path | None = None) -> Network:
    """A MATPOWER case, a pandapower file, or a table of lines or its folder."""
    options = options or TableOptions()
    if path.suffix.lower() in _OTHER_KINDS:
        raise InputError(
            f"{path}: a {path.suffix} file is not read. Give a MATPOWER case (.m), a file of "
            "pandapower.to_json, or lines.csv with loads.csv."
        )
    if path.is_dir():
        path /= "lines.csv"
    data = read_bytes(path, MAX_FILE_BYTES)
    # Only comments and names can be in a legacy code page, and neither is read.
    text = decode(data if marked_encoding(data) else data.decode(errors="replace").encode(), path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    if not (is_json or path.suffix.lower() == ".m" or re.search(r"^[ \t]*\w+\.bus *=", text, re.MULTILINE)):
        return read_table(path, loads or path.with_name("loads.csv"), options)
    if loads or options != TableOptions():
        raise InputError(
            f"{path}: states its own base, loads and substation. Leave out the options for plain tables."
        )
    return (read_pandapower if is_json else read_matpower)(text, str(path))
