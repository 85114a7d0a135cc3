"""The files of a site's firmware. Only numbers are generated, so no user's text reaches C source."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

from codegen.problems.site import site_model
from codegen.source import write_source
from edge.firmware.settings import firmware_settings, firmware_structure, site_id
from edge.policies.penalties import FINAL_SOC_PENALTY, GRID_PENALTY, SOC_PENALTY
from edge.policies.scale import TIE_BREAK
from edge.policies.site_parameters import TAPER_HOLD_S, TAPER_SOC
from edge.site.schema import DAY_S, Site

STUB = Path(__file__).parents[2] / "firmware_stub"


def firmware_files(site: Site) -> dict[str, bytes]:
    """By their paths in the folder."""
    files = _read(STUB)
    with tempfile.TemporaryDirectory() as scratch:
        problem = write_source(site_model(firmware_structure(site)), "kernel", Path(scratch) / "generated")
        files |= _read(Path(scratch))
    step_s, steps = site.horizon.step, site.horizon.steps
    layout = {
        **{f"PARAMETER_{name.upper()}": slot.offset for name, slot in problem.parameters.items()},
        **{f"ANSWER_{name.upper()}": slot.offset for name, slot in problem.answer.items()},
        "TIE_BREAK": TIE_BREAK,
        "GRID_PENALTY": GRID_PENALTY,
        "FINAL_SOC_PENALTY": FINAL_SOC_PENALTY,
        "SOC_PRICE": SOC_PENALTY / min(steps, DAY_S / step_s),
        "TAPER_SOC": TAPER_SOC,
        "TAPER_STEPS": max(int(TAPER_HOLD_S // step_s), 1),
    }
    settings = {"SITE_ID": f"{site_id(site):#010x}u", **firmware_settings(site)}
    return files | {
        "generated/site.h": _header("The site file's settings. Change them there.", settings),
        "generated/layout.h": _header(
            "Where each value sits in the solver's arrays, and its prices.", layout
        ),
    }


def _read(folder: Path) -> dict[str, bytes]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _header(comment: str, values: Mapping[str, object]) -> bytes:
    return "".join(
        [f"/* {comment} */\n", *(f"#define {n} {value}\n" for n, value in values.items())]
    ).encode()
