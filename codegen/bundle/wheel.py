"""The gateway's wheel: the installed package `edge` and its commands, with no generator and no bench."""

import base64
import hashlib
import zipfile
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path

import edge

_CANNOT_BUILD = "edge.cli.gateway_codegen:CODEGEN"


def write_gateway_wheel(folder: Path, requirements: Sequence[str]) -> Path:
    package, installed = Path(edge.__file__).parent, metadata.distribution("edgewatt")
    files = {
        path.relative_to(package.parent).as_posix(): path.read_bytes()
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    groups = {"edgewatt.commands": {"codegen": _CANNOT_BUILD}}
    for point in installed.entry_points:
        if point.module.partition(".")[0] == "edge":
            groups.setdefault(point.group, {})[point.name] = point.value
    points = "".join(
        f"[{group}]\n" + "".join(f"{name} = {value}\n" for name, value in sorted(members.items()))
        for group, members in sorted(groups.items())
    )
    fields = [f"Requires-Python: {installed.metadata['Requires-Python']}"]
    fields += [f"Requires-Dist: {requirement}" for requirement in requirements]
    info = {"entry_points.txt": points}
    if licence := installed.read_text("licenses/LICENSE") or _checkout_licence(package):
        info["LICENSE"] = licence
    return write_wheel(folder, "edgewatt", f"{edge.__version__}+gateway", fields, files, info)


def write_wheel(
    folder: Path,
    name: str,
    version: str,
    fields: Sequence[str],
    files: Mapping[str, bytes],
    info: Mapping[str, str],
) -> Path:
    """`fields` are further lines of its METADATA, and `info` further files beside that."""
    head = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
    texts = {
        **info,
        "METADATA": "\n".join([*head, *fields, ""]),
        "WHEEL": "Wheel-Version: 1.0\nGenerator: edgewatt\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    dist_info = f"{name}-{version}.dist-info"
    members = dict(sorted(files.items())) | {f"{dist_info}/{n}": text.encode() for n, text in texts.items()}
    record = [f"{member},sha256={_digest(data)},{len(data)}\n" for member, data in members.items()]
    members[f"{dist_info}/RECORD"] = "".join([*record, f"{dist_info}/RECORD,,\n"]).encode()
    path = folder / f"{name}-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for member, data in members.items():
            entry = zipfile.ZipInfo(member)  # with no time, so the same input gives the same bytes
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return path


def _checkout_licence(package: Path) -> str | None:
    path = package.parent / "LICENSE"
    return path.read_text(encoding="utf-8") if path.is_file() else None


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
