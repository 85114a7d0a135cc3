"""Who is asking, and what they may do."""

import hashlib
import hmac
import secrets
from dataclasses import dataclass
from typing import get_args

from edge.fields import shown
from edge.interfaces.errors import ForbiddenError, NotFoundError
from edge.site.schema import Site
from edge.site.web import Right


@dataclass(frozen=True, slots=True)
class Caller:
    """An interface with a login of its own, such as MQTT, makes one by itself."""

    name: str
    via: str  # the interface, and the address where it is known
    right: Right
    devices: frozenset[str] | None = None  # None is the whole site

    def sees(self, device: str | None) -> bool:
        """None stands for what belongs to the whole site."""
        return self.devices is None or device in self.devices

    def require(self, right: Right) -> None:
        if get_args(Right).index(self.right) < get_args(Right).index(right):
            raise ForbiddenError(
                f"This needs the right {right}, and {self.name!r} has {self.right}. Use another token."
            )

    def require_site(self, right: Right) -> None:
        self.require(right)
        if self.devices is not None:
            raise ForbiddenError(
                f"This is about the whole site, and {self.name!r} has only some devices. Use another token."
            )

    def require_device(self, right: Right, site: Site, name: str) -> None:
        """A hidden device is answered like one that does not exist."""
        self.require(right)
        if name not in site.devices or not self.sees(name):
            known = ", ".join(each for each in site.devices if self.sees(each))
            raise NotFoundError(f"There is no device {shown(name)}. Use one of: {known}.")


def new_secret() -> str:
    return f"ew_{secrets.token_urlsafe(32)}"


def hash_of(secret: str) -> str:
    """A secret has 256 random bits, so it needs no salt and no slow hash."""
    return f"sha256:{hashlib.sha256(secret.encode(errors='replace')).hexdigest()}"


def authenticate(site: Site, secret: str, via: str) -> Caller | None:
    """Call it for each request, with the running site: a reload can revoke a token."""
    return caller_with_hash(site, hash_of(secret), via)


def caller_with_hash(site: Site, given: str, via: str) -> Caller | None:
    for name, token in site.tokens.items():
        if hmac.compare_digest(token.hash, given):
            return Caller(name, via, token.right, frozenset(token.devices) if token.devices else None)
    return None
