"""The topics under a site's own."""

from urllib.parse import unquote

from edge.site.schema import Site

_ESCAPES = str.maketrans({char: f"%{ord(char):02X}" for char in "%/+#"})


def level(name: str) -> str:
    """A name as one level of a topic, with no wildcard."""
    return name.translate(_ESCAPES)


def usual_topic(site: Site) -> str:
    return f"edgewatt/{level(site.name)}"


class Topics:
    def __init__(self, root: str) -> None:
        self.root = root
        self.availability = f"{root}/availability"
        self.state = f"{root}/state"
        self.plan = f"{root}/plan"
        self.alarms = f"{root}/alarms"
        self.result = f"{root}/result"
        self.commands = f"{root}/command/#"

    def device(self, name: str) -> str:
        return f"{self.root}/devices/{level(name)}"

    def command(self, action: str, target: str = "") -> str:
        return f"{self.root}/command/{action}" + (f"/{level(target)}" if target else "")

    def command_in(self, topic: str) -> tuple[str, str]:
        """Its action and its target."""
        action, _, target = topic[len(self.command("")) :].partition("/")
        return action, unquote(target)
