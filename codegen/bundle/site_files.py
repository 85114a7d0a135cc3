"""The site file with its profiles, as the gateway is to have them, and what it must provide itself."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from edge.adapters.profiles.library import is_path
from edge.site.schema import Site
from edge.site.yaml_document import MAX_BYTES, KeyPath, read_yaml
from edge.textfile import read_text

SITE_FILE = "site.yaml"
_FILE_KEY = re.compile(r"(\w+_)?(file|certificate)|private_key")


def site_files(site: Site, path: Path) -> dict[str, bytes]:
    """By their names in the bundle's site folder. Only the paths of profiles change in the site's text."""
    data, copies, files = read_yaml(path).data, dict[str, str](), {}
    for name, device in site.devices.items():
        source = getattr(device.link, "profile", None)
        if source and is_path(source):
            written = data["devices"][name]["link"]["profile"]
            stem = re.sub(r"[^A-Za-z0-9_-]", "_", Path(source).stem)[:60]
            copies.setdefault(written, f"profiles/{len(copies) + 1}-{stem}.yaml")
            files[copies[written]] = Path(source).read_bytes()

    text = read_text(path, MAX_BYTES)
    for start, end, written in sorted(_profile_scalars(text), reverse=True):
        if written in copies:
            old = text[start:end]
            # An anchor stays, and so do the line ends that a block scalar took with it.
            anchor, after = re.findall(r"\A&\S+\s+", old), old[len(old.rstrip()) :]
            text = text[:start] + "".join(anchor) + json.dumps(copies[written]) + after + text[end:]
    return files | {SITE_FILE: text.encode()}


def gateway_needs(path: Path) -> list[str]:
    """Secrets and fed files are never packed. A relative path would lead into a release, so it is refused."""
    document, needs, faults = read_yaml(path), [], []
    for keys, value in _texts(document.data, ()):
        key, place = str(keys[-1]), ".".join(map(str, keys))
        if key.endswith("_env"):
            needs.append(f"the variable {value} in /etc/edgewatt/environment, for {place}")
        elif _FILE_KEY.fullmatch(key) and value.startswith("/"):
            needs.append(f"the file {value}, for {place}")
        elif _FILE_KEY.fullmatch(key):
            remedy = "Write its full path on the gateway, such as /etc/edgewatt/NAME"
            faults.append((keys, f"{value!r} is relative, and a bundle does not carry such files. {remedy}"))
    document.refuse(faults)
    return needs


def _profile_scalars(text: str) -> set[tuple[int, int, str]]:
    """Where each value of a key `profile` starts and ends, and what it says."""
    found, nodes = set(), [yaml.compose(text, yaml.SafeLoader)]
    while nodes:
        node = nodes.pop()
        if isinstance(node, yaml.SequenceNode):
            nodes += node.value
        elif isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                nodes.append(value)
                if key.value == "profile" and isinstance(value, yaml.ScalarNode):
                    found.add((value.start_mark.index, value.end_mark.index, value.value))
    return found


def _texts(data: Any, keys: KeyPath) -> Iterator[tuple[KeyPath, str]]:
    if isinstance(data, str):
        yield keys, data
    elif isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _texts(value, (*keys, key))
