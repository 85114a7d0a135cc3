"""Completes a link, as the site file is read, from what is installed: its profile or its plug-in."""

import difflib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edge.adapters.signals import role_of
from edge.devices.links import PROTOCOLS, PluginLink
from edge.errors import InputError
from edge.fields import FieldError, shown


def with_profile_defaults(link: dict[str, Any], kind: str | None, folder: Path | None) -> dict[str, Any]:
    """A file's path is made absolute, from `folder` or else from the working directory."""
    from edge.adapters.profiles.library import is_path, load_profile

    name = link["profile"]
    if not name.isprintable() or len(name) > 1024:
        return link
    if is_path(name):
        name = str(((folder or Path()) / name).absolute())
    try:
        profile = load_profile(name)
    except InputError as error:
        raise FieldError(str(error).rstrip("."), "profile") from None
    if link.get("protocol") != profile.protocol:
        raise FieldError(f"the profile is for another. Write `protocol: {profile.protocol}`", "protocol")
    role = profile.roles.get(role_of(kind or ""))
    if kind and role is None:
        described = " and ".join(profile.roles)
        raise FieldError(f"it describes {described}, but no {kind}. Check the device's kind", "profile")
    return profile.link | (role.link if role else {}) | link | {"profile": name}


def plugin_link(link: dict[str, Any]) -> PluginLink:
    from edge.adapters.plugins import plugin_adapters

    adapters = plugin_adapters()
    if link["protocol"] not in adapters:
        known = ", ".join(map(repr, (*PROTOCOLS, *adapters)))
        problem = f"{shown(link['protocol'])} is not known. Use one of {known}, or install its plug-in"
        raise FieldError(problem, "protocol")
    link_type = adapters[link["protocol"]].link_type
    try:
        return link_type.model_validate(link)
    except ValidationError as failure:
        unknown = [error for error in failure.errors() if error["type"] == "extra_forbidden"]
        if not unknown:
            raise
        key = str(unknown[0]["loc"][-1])
        keys = difflib.get_close_matches(key[:64], link_type.model_fields, 1) or link_type.model_fields
        raise FieldError(f"is not a known key. Use {', '.join(keys)}", *unknown[0]["loc"]) from None
