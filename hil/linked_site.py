"""The site file that a controller elsewhere needs, to reach a bench's emulators."""

from pathlib import Path
from typing import Any

import yaml

from edge.fields import format_duration
from edge.site.yaml_document import read_yaml
from hil.bench import Bench


class _Dumper(yaml.SafeDumper):
    """Texts are quoted, so that no reader takes a name for a number."""

    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        return self.represent_scalar(
            "tag:yaml.org,2002:str", text, style=None if text.isidentifier() else '"'
        )


_Dumper.add_representer(str, _Dumper.represent_text)


def linked_site_text(bench: Bench) -> str:
    """Call it once the bench has started. Real devices keep their link."""
    path = bench.setup.site_path
    document = _anchored(read_yaml(path).data, bench.setup.site.model_dump(by_alias=True), path.parent)
    for key, device in document["devices"].items():
        if bench.wiring.link(str(key)) and (link := bench.site.devices[str(key)].link):
            settings = link.model_dump(exclude_defaults=True)
            for duration in settings.keys() & {"timeout", "max_age"}:
                settings[duration] = format_duration(settings[duration])
            document["devices"][key] = device | {"link": settings}
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


def _anchored(written: Any, loaded: Any, folder: Path) -> Any:
    """Paths that start at the site file are made absolute, for the new file may lie in another folder."""
    if isinstance(written, dict) and isinstance(loaded, dict):
        return {key: _anchored(value, loaded.get(key), folder) for key, value in written.items()}
    if isinstance(written, list) and isinstance(loaded, list | tuple) and len(written) == len(loaded):
        return [_anchored(*pair, folder) for pair in zip(written, loaded, strict=True)]
    is_path = isinstance(written, str) and loaded == str((folder / written).absolute())
    return loaded if is_path else written
