"""What all of the users' YAML files have in common."""

import difflib
from typing import Annotated, Any, ClassVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, model_validator

from edge.fields import FieldError, Name, Spec, shown


class Versioned(Spec):
    """A whole file. One that names no version is of the first."""

    newest: ClassVar[int] = 1

    version: int = 1

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        """Comes first, because a newer file's keys would only bury this message."""
        version = data.get("version", 1) if isinstance(data, dict) else 1
        if type(version) is not int or not 1 <= version <= cls.newest:
            newer = type(version) is int and version > cls.newest
            remedy = "Upgrade edgewatt" if newer else f"Write {cls.newest}"
            raise FieldError(
                f"this release reads version {cls.newest}, not {shown(version)}. {remedy}", "version"
            )
        return data


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{shown(name)} is not a time zone. Use an IANA name, like {_nearest_zone(name)}"
        ) from None
    return name


def _nearest_zone(name: str) -> str:
    cities = {zone.rpartition("/")[2].lower(): zone for zone in sorted(available_timezones(), reverse=True)}
    matches = difflib.get_close_matches(name.rpartition("/")[2].lower(), cities, 1, 0.8)
    return cities[matches[0]] if matches else "Europe/Berlin"


ZoneName = Annotated[Name, AfterValidator(_known_zone)]
