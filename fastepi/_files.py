"""Reading text as people save it, and writing files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fastepi._encoding import decoded, not_text
from fastepi.errors import InputError, LimitError


def read_text(path: str | os.PathLike[str], most_bytes: int = 2**30) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or the Western Windows code page.

    Lines end in ``\\n``, whatever they ended in.
    """
    return text_of(read_bytes(path, most_bytes), path)


def read_bytes(path: str | os.PathLike[str], most_bytes: int) -> bytes:
    """The contents of a file or a pipe, of which little more than ``most_bytes`` is ever read."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = b""
            while len(data) <= most_bytes and (block := file.read(max(len(data), 2**20))):
                data += block
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {_reason(error)}.") from None
    if len(data) > most_bytes:
        raise LimitError(f"{path} is too large: the limit is {most_bytes / 2**20:,.0f} MB.")
    return data


def text_of(data: bytes, path: object) -> str:
    """The text in the bytes of a file, as `read_text` gives it."""
    text = decoded(data, path).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise not_text(path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
