"""The `forecast` section of the site file."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from edge.devices.links import MqttLink, Text
from edge.fields import Duration, FieldError, Name, Spec, beside_its_file, shown
from edge.site.url import Url

METHODS = ("adaptive", "persistence", "baseline", "arima")
PLUGIN = "plugin:"


def _method(name: str) -> str:
    if name not in METHODS and not re.fullmatch(rf"{PLUGIN}\S+", name):
        raise ValueError(f"{shown(name)} is not a forecaster. Use {', '.join(METHODS)}, or {PLUGIN}NAME")
    return name


Method = Annotated[Name, AfterValidator(_method)]


class Source(Spec):
    """Where an outside forecast comes from."""

    file: Annotated[Text, AfterValidator(beside_its_file)] | None = None
    url: Url | None = None
    mqtt: MqttLink | None = None
    token_env: Text | None = None  # the variable that holds the URL's bearer token
    every: Annotated[Duration, Field(ge=1, le=86400)] = 900.0  # between requests to the URL
    max_age: Annotated[Duration, Field(ge=60, le=7 * 86400)] = 12 * 3600.0

    @field_validator("mqtt", mode="before")
    @classmethod
    def _protocol_is_plain(cls, link: Any) -> Any:
        return {"protocol": "mqtt"} | link if isinstance(link, dict) else link

    @model_validator(mode="after")
    def _is_one_place(self) -> Self:
        given = [key for key in ("file", "url", "mqtt") if getattr(self, key)]
        if not given:
            raise FieldError("names no source. Add file, url or mqtt")
        if len(given) > 1:
            raise FieldError(f"{given[0]} is set too. Make each source an item of its own", given[1])
        if self.token_env and not self.url:
            raise FieldError("serves only a url. Remove it", "token_env")
        if self.url and self.every > self.max_age:
            key = "every" if "every" in self.model_fields_set else "max_age"
            raise FieldError("the forecast would go stale between requests. Keep every below max_age", key)
        return self


class Forecasting(Spec):
    load: Method = "adaptive"
    pv: Method = "adaptive"
    wind: Method = "adaptive"
    hedge: bool = True
    outside: Annotated[tuple[Source, ...], Field(max_length=8)] = ()

    def method(self, kind: str) -> str:
        return {"load": self.load, "pv": self.pv, "wind": self.wind}[kind]
