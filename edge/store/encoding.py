"""Plans and learnt values as compressed JSON. The compression's checksum shows damage that SQLite misses."""

import json
import zlib
from typing import TYPE_CHECKING, Any

from edge.store.schema import CorruptError

if TYPE_CHECKING:
    from edge.arrays import Floats
    from edge.policies import Plan


def pack(json_text: str) -> bytes:
    return zlib.compress(json_text.encode())


def unpack(blob: Any) -> str:
    try:
        return zlib.decompress(blob).decode()
    except (zlib.error, TypeError) as error:
        raise CorruptError("a value fails its checksum") from error


def pack_plan(plan: "Plan") -> bytes:
    def numbers(values: "Floats", digits: int) -> Any:
        return (values.round(digits) + 0.0).tolist()

    def by_device(series: "dict[str, Floats]", digits: int) -> dict[str, Any]:
        return {name: numbers(values, digits) for name, values in series.items()}

    ahead = plan.situation
    document = {
        "start": float(ahead.start),
        "step_s": float(ahead.step_s),
        "cost": plan.cost,
        "load_kw": numbers(ahead.load_kw, 3),
        "available_kw": by_device(ahead.pv_kw, 3),
        "import_price": numbers(ahead.import_price, 5),
        "export_price": numbers(ahead.export_price, 5),
        "device_kw": by_device(plan.device_kw, 3),
        "soc": by_device(plan.soc, 4),
        "worth": by_device(plan.worth, 5),
    }
    return pack(json.dumps(document, separators=(",", ":")))
