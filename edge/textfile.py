"""Reads a user's text file, whichever way their editor saved it."""

import codecs
from pathlib import Path

from edge.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with `\\n` line ends."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            is_too_large = path.stat().st_size > max_bytes
            data = b"" if is_too_large else file.read(max_bytes + 1)  # a pipe states no size
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot be read: {cause}. Check the path.") from None
    if is_too_large or len(data) > max_bytes:
        raise InputError(f"{path}: is over the limit of {max_bytes // 1024:,} kB. Split or shorten it.")
    return data


def file_version(path: Path) -> tuple[int, ...]:
    """It changes when the file does. It is empty for one that cannot be read: reading it says why."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size


def marked_encoding(data: bytes) -> str | None:
    """By its byte-order mark, or by the NULs that UTF-16 puts beside Latin letters and digits."""
    if encoding := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    try:
        text = data.decode(encoding or marked_encoding(data) or "utf-8")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        kind = encoding or "UTF-8 or UTF-16"
        raise InputError(f"{path}:{line}: is not {kind} text. Save the file as UTF-8.") from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: {encoding!r} is not an encoding. Use one like cp1252 or shift_jis."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}:1: holds NUL bytes, so it is not plain text. Save the file as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
