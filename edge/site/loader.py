"""Opens a site file."""

from pathlib import Path

from edge.site.schema import Site
from edge.site.validation import validate
from edge.site.yaml_document import read_yaml


def load_site(path: str | Path) -> Site:
    """Read and check a site file. `InputError` names the line, cause and remedy of each fault."""
    return validate(read_yaml(Path(path)), Site)
