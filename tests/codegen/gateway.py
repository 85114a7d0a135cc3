"""A gateway in a folder: no compiler on its path, no package index, and a systemctl that only takes notes."""

import os
import shutil
import subprocess
import sys
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from codegen.bundle.wheel import write_wheel

PROGRAMS = (
    "sh cat chmod cp cut date dirname find flock grep id ln mkdir mktemp mv readlink rm sed sha256sum sync"
)
SYSTEMCTL = """#!/bin/sh
echo "$1" >>"$NOTES"
[ "$1" != start ] || [ ! -e "$ROOT/opt/edgewatt/current/does-not-start" ]
"""


class Gateway:
    def __init__(self, folder, requirements):
        self.root, programs, self._notes = folder / "a root's $name", folder / "bin", folder / "notes"
        self.current, self.state = self.root / "opt/edgewatt/current", self.root / "var/lib/edgewatt"
        programs.mkdir()
        for name in PROGRAMS.split():
            (programs / name).symlink_to(shutil.which(name))
        (programs / "systemctl").write_text(SYSTEMCTL)
        (programs / "systemctl").chmod(0o755)
        self.environment = {
            "PATH": str(programs),
            "HOME": str(folder),
            "PYTHON": sys.executable,
            "PIP_NO_INDEX": "1",
            "PIP_COMPILE": "0",
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_FIND_LINKS": str(_linked_wheels(folder / "wheels", requirements)),
            "SYSTEMCTL": "systemctl",
            "NOTES": str(self._notes),
            "ROOT": str(self.root),
        }

    def run(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, check=False)

    def install(self, bundle, *flags):
        self._notes.write_text("")
        return self.run("sh", bundle / "install.sh", "--root", self.root, *flags)

    @property
    def told(self):
        """What the last installation asked of systemd."""
        return self._notes.read_text().split()


def _linked_wheels(folder, requirements):
    """For each requirement, a wheel that only points at it and at its own, as they are installed here."""
    links, waiting, seen = folder / "links", [Requirement(line) for line in requirements], set()
    links.mkdir(parents=True)
    while waiting:
        requirement = waiting.pop(0)
        if (name := canonicalize_name(requirement.name).replace("-", "_")) in seen:
            continue
        seen.add(name)
        installed = metadata.distribution(name)
        needs = [Requirement(line) for line in installed.requires or ()]
        needs = [each for each in needs if not each.marker or each.marker.evaluate({"extra": ""})]
        waiting += needs
        for top in {path.parts[0] for path in installed.files} - {"..", "__pycache__"}:
            if not top.endswith(".dist-info") and not (links / top).exists():
                (links / top).symlink_to(installed.locate_file(top))
        if str(requirement) in requirements:
            write_wheel(folder, name, installed.version, [], {f"{name}.pth": f"{links}\n".encode()}, {})
    return folder
