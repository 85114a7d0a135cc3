"""Keeps a second runtime out of a state folder."""

import fcntl
import os
from pathlib import Path

from edge.errors import InputError

_descriptors: set[int] = set()


class FolderLock:
    """The lock is on the folder itself, so it needs no file and works on a full or read-only disk."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._descriptor = -1

    def hold(self) -> None:
        """Make the folder and lock it, again if it was replaced. `InputError` says that it is taken."""
        self._folder.mkdir(parents=True, exist_ok=True)
        held = self._descriptor in _descriptors
        if held and os.path.samestat(os.fstat(self._descriptor), self._folder.stat()):
            return
        self.release()
        self._descriptor = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
        _descriptors.add(self._descriptor)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.release()
            if isinstance(error, BlockingIOError):
                raise InputError(
                    f"{self._folder}: another edgewatt is running on this state folder. "
                    "Stop it, or give this one another --state-dir."
                ) from None
            raise

    def release(self) -> None:
        if self._descriptor in _descriptors:
            _descriptors.remove(self._descriptor)
            os.close(self._descriptor)
        self._descriptor = -1


def _disown() -> None:
    """A forked child shares its parent's locks, and would keep them after the parent's death."""
    while _descriptors:
        os.close(_descriptors.pop())


os.register_at_fork(after_in_child=_disown)
