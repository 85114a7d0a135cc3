"""Changes one entry of a site file, and keeps its comments. The file is replaced whole, or not at all."""

import io
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from edge.errors import InputError
from edge.interfaces.errors import ConflictError
from edge.site.schema import Site
from edge.site.yaml_document import MAX_BYTES, read_yaml
from edge.textfile import read_text


class Draft:
    """The file with an entry set, or removed by None, at `path` beside the original. `site` is checked."""

    def __init__(
        self,
        original: Path,
        section: str,
        name: str,
        keys: dict[str, Any] | None,
        load: Callable[[Path], Site],
    ) -> None:
        self._original = original.resolve()
        self._text = read_text(original, MAX_BYTES)
        expected = read_yaml(original).data
        by_hand = ConflictError(
            f"{original}: cannot be rewritten without changing its meaning. Edit it by hand."
        )
        try:
            _change(expected, section, name, keys)
            text = _changed_text(self._text, section, name, keys)
        except (YAMLError, AttributeError, TypeError, ValueError, RecursionError):
            raise by_hand from None
        self.path = self._write(text)
        try:
            self.site = load(self.path)
            if read_yaml(self.path).data != expected:
                raise by_hand
        except BaseException as error:
            self.discard()
            if type(error) is InputError:
                raise InputError(str(error).replace(str(self.path), str(original))) from None
            raise

    def commit(self) -> None:
        if read_text(self._original, MAX_BYTES) != self._text:
            raise ConflictError(f"{self._original}: was changed meanwhile. Try again.")
        try:
            self.path.replace(self._original)
        except OSError as error:
            raise self._unwritable(error) from None

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)

    def _write(self, text: str) -> Path:
        try:
            status = self._original.stat()
            descriptor, name = tempfile.mkstemp(".yaml", ".draft-", self._original.parent)
        except OSError as error:
            raise self._unwritable(error) from None
        try:
            with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                os.fchmod(descriptor, status.st_mode)
                with suppress(PermissionError):  # root's edit must stay readable for the service's user
                    os.fchown(descriptor, status.st_uid, status.st_gid)
                file.write(text)
                file.flush()
                os.fsync(descriptor)
        except OSError as error:
            Path(name).unlink()
            raise self._unwritable(error) from None
        return Path(name)

    def _unwritable(self, error: OSError) -> ConflictError:
        return ConflictError(
            f"{self._original}: cannot be replaced: {error.strerror}. "
            "Let this user write to its folder, or edit it by hand."
        )


def _changed_text(text: str, section: str, name: str, keys: dict[str, Any] | None) -> str:
    yaml, output = YAML(pure=True), io.StringIO()
    yaml.preserve_quotes, yaml.width = True, MAX_BYTES
    yaml.indent(mapping=2, sequence=4, offset=2)
    document = yaml.load(text)
    _change(document, section, name, keys)
    yaml.dump(document, output)
    return output.getvalue()


def _change(document: Any, section: str, name: str, keys: dict[str, Any] | None) -> None:
    if document.get(section) is None:
        document[section] = {}
    entries = document[section]
    key = next((each for each in entries if str(each) == name), name)
    if keys is None:
        entries.pop(key, None)
    else:
        entries[key] = keys
