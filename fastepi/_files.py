"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fastepi.errors import InputError, LimitError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A word of another alphabet, or UTF-8 among other bytes: either would be misread.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{4}|[\xa1-\xff]{8}|[\xc2\xc3\xce\xcf][\x80-\xbf]|\xe2[\x80-\x89][\x80-\xbf]"
)


def read_text(path: str | os.PathLike[str], most_bytes: int = 2**30) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or the Western Windows code page.

    Lines end in ``\\n``, whatever they ended in.
    """
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = b""
            while len(data) <= most_bytes and (block := file.read(max(len(data), 2**20))):
                data += block
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {_reason(error)}.") from None
    if len(data) > most_bytes:
        raise LimitError(f"{path} is too large: the limit is {most_bytes / 2**20:,.0f} MB.")
    text = _decode(data, path).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise _not_text(path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: object) -> str:
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:2000].count(0) > len(data[:2000]) // 4:
        is_little = data[1:2000:2].count(0) > data[0:2000:2].count(0)
        encodings = ["utf-16-le" if is_little else "utf-16-be"]
    try:
        return data.decode(encodings[0] if encodings else "utf-8")
    except UnicodeDecodeError as error:
        if encodings or b"\0" in data:
            raise _not_text(path) from None
        line = data.count(b"\n", 0, error.start) + 1
    text = data.decode("cp1252", "replace")
    if "\ufffd" in text or _NOT_WESTERN.search(data):
        raise InputError(
            f"{path} is neither UTF-8 nor in the Western Windows code page, from line {line} on. "
            "Save it as UTF-8."
        )
    return text


def _not_text(path: object) -> InputError:
    return InputError(f"{path} is not a text file in a known encoding. Save it as UTF-8 text.")


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes ``path`` if all goes well."""
    given = Path(path).expanduser()
    target = Path(os.path.realpath(given))
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}{''.join(given.suffixes)[-40:]}")
    try:
        if given.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder.")
        if given.exists() and not given.is_file():
            yield given  # a pipe or a device is written to, not replaced
            return
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {given.parent}.")
        try:
            temporary.touch()
            yield temporary
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {_reason(error)}.") from error
