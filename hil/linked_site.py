"""The site file that a controller elsewhere needs, to reach a bench's emulators."""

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
    document = read_yaml(bench.setup.site_path).data
    for key, device in document["devices"].items():
        if bench.wiring.link(str(key)) and (link := bench.site.devices[str(key)].link):
            settings = link.model_dump(exclude_defaults=True)
            for duration in settings.keys() & {"timeout", "max_age"}:
                settings[duration] = format_duration(settings[duration])
            document["devices"][key] = device | {"link": settings}
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
