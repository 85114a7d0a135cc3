"""Finds and reads profiles: ours by name, and a user's by its path."""

import difflib
from functools import cache, lru_cache
from pathlib import Path

from edge.adapters.profiles.samples import sample_faults
from edge.adapters.profiles.schema import Profile
from edge.errors import InputError
from edge.site.validation import validate
from edge.site.yaml_document import read_yaml

_BUILT_IN = Path(__file__).parent / "builtin"


@cache
def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.yaml"))


def is_path(name: str) -> bool:
    return "/" in name or "." in name


def load_profile(name: str | Path) -> Profile:
    """A built-in profile or a file. `InputError` names the line, cause and remedy of each fault."""
    if isinstance(name, str) and not is_path(name):
        if name not in built_in_names():
            nearest = difflib.get_close_matches(name[:64], built_in_names(), 3) or built_in_names()
            raise InputError(f"there is no profile {name!r}. Use {', '.join(nearest)}, or a file's path.")
        return _read(_BUILT_IN / f"{name}.yaml", 0)
    path = Path(name)
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"the profile {path} cannot be read: {error.strerror}. Check the path.") from None
    return _read(path, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=64)
def _read(path: Path, _revision: object) -> Profile:
    document = read_yaml(path)
    profile = validate(document, Profile)
    faults = [
        f"{path}:{document.line_of(keys)}: {'.'.join(map(str, keys))}: {text}."
        for keys, text in sample_faults(profile)
    ]
    if faults:
        raise InputError("\n".join(faults))
    return profile
