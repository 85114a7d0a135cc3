"""The libraries that `edge` needs. They are read from its source, so the list cannot drift."""

import ast
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

import edge
from edge.adapters.registry import require_extra
from edge.site.schema import Site

# Only their data files are read, so no import names them.
_DATA_PACKAGES = ("sunspec2", "tzdata")


def runtime_requirements(site: Site) -> list[str]:
    """Each is pinned to the version that is installed here.

    What belongs to an extra is left out, unless the site has a section or a protocol of that extra's name.
    """
    protocols = {name: device.link.protocol for name, device in site.devices.items() if device.link}
    for name, protocol in protocols.items():
        require_extra(name, protocol)
    declared = _declared()
    always = declared.pop(None)
    unused = {name for names in declared.values() for name in names} - always
    for extra, names in declared.items():
        if extra in protocols.values() or (extra in Site.model_fields and getattr(site, str(extra))):
            unused -= names
    return [f"{name}=={metadata.version(name)}" for name in sorted(_imported() - unused)]


@cache
def _imported() -> frozenset[str]:
    modules = {name for path in Path(edge.__file__).parent.rglob("*.py") for name in _imports(path)}
    modules = (modules - sys.stdlib_module_names - {"edge"}).union(_DATA_PACKAGES)
    providers = metadata.packages_distributions()
    return frozenset(_normalised(name) for module in modules for name in providers.get(module, ()))


def _declared() -> dict[str | None, set[str]]:
    """The project's requirements by their extra. None has those of a plain install."""
    declared = defaultdict[str | None, set[str]](set)
    for requirement in metadata.requires("edgewatt") or ():
        extra = re.search(r"""extra == ["']([^"']+)""", requirement)
        declared[extra and extra[1]].add(_normalised(re.split(r"[^\w.-]", requirement)[0]))
    return declared


def _normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def _imports(path: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
