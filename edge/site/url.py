"""A web address in the site file."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

from edge.devices.links import Text


def check_url(url: str) -> str:
    """No message repeats it, for it may hold a key."""
    try:
        parts = urlsplit(url)
        is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web:
        raise ValueError("is not a web address. Write https://HOST/PATH")
    if "@" in parts.netloc:
        raise ValueError("is not a web address alone: it holds a login. Remove the login")
    if re.search(r"[^!-~]", url):
        raise ValueError("holds a space or a letter outside ASCII. Write it with % escapes")
    return url


Url = Annotated[Text, AfterValidator(check_url)]
