"""What a scan learns of one device."""

from dataclasses import dataclass, field


@dataclass
class Found:
    manufacturer: str
    model: str
    unit: int
    kinds: list[str]
    kw: float | None  # positive when it takes from the site; a meter's, on import
    sunspec_models: list[int] = field(default_factory=list)
    serial_number: str = ""
    asleep: bool = False
    soc: float | None = None
    guessed: bool = False  # only its registers look like this product's: it did not name itself
    ratings: dict[str, float | None] = field(default_factory=dict)  # by the keys of the site file
    link: dict[str, object] = field(default_factory=dict)
