"""The libraries that `edge` needs. They are read from its source, so the list cannot drift."""

import ast
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import edge

# Only their data files are read, so no import names them.
_DATA_PACKAGES = ("sunspec2", "tzdata")


def runtime_requirements() -> list[str]:
    """Each is pinned to the version that is installed here. An optional one that is absent is left out."""
    modules = {name for path in Path(edge.__file__).parent.rglob("*.py") for name in _imports(path)}
    modules = (modules - sys.stdlib_module_names - {"edge"}).union(_DATA_PACKAGES)
    providers = metadata.packages_distributions()
    names = {name for module in modules for name in providers.get(module, ())}
    return [f"{name}=={metadata.version(name)}" for name in sorted(names, key=str.lower)]


def _imports(path: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
