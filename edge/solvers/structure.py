"""The part of a site that is compiled into its solver. Everything else is a parameter."""

from dataclasses import dataclass

from edge.site.schema import Site


@dataclass(frozen=True)
class SiteStructure:
    """Devices are known by their position, so no user's text reaches C source."""

    steps: int
    batteries: int
    pvs: int
    inverters: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, site: Site, steps: int | None = None) -> "SiteStructure":
        names = model_names(site)
        groups = tuple(
            tuple(sorted(names[name] for name in each.devices)) for each in site.inverters.values()
        )
        return cls(steps or site.horizon.steps, len(site.batteries), len(site.pvs), groups)

    @property
    def battery_names(self) -> list[str]:
        return [f"battery{index}" for index in range(self.batteries)]

    @property
    def pv_names(self) -> list[str]:
        return [f"pv{index}" for index in range(self.pvs)]

    @property
    def label(self) -> str:
        return f"site-{self.steps}steps-{self.batteries}bat-{self.pvs}pv"


def model_names(site: Site) -> dict[str, str]:
    """The name that each battery and PV inverter has in the problem."""
    structure = SiteStructure(0, len(site.batteries), len(site.pvs))
    return dict(zip([*site.batteries, *site.pvs], structure.battery_names + structure.pv_names, strict=True))
