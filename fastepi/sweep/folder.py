"""Writing to a store's folder so that a kill, a power cut or a full disk leaves no part-file."""

from __future__ import annotations

import errno
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fastepi.errors import StoreError

WORK = ".fastepi"  # holds the lock, staged files and the bands' checkpoint until the sweep ends


@contextmanager
def write_errors(root: Path) -> Iterator[None]:
    """Turn the system's refusals into a `StoreError`."""
    try:
        yield
    except OSError as error:
        advice = ""
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = " Finished pieces are kept: make room, and the same sweep resumes."
        raise StoreError(
            f"Cannot write to the store {root}: {error.strerror or error}.{advice}"
        ) from error


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Be the only writer. The system releases the lock however this process ends."""
    with write_errors(root):
        (root / WORK).mkdir(parents=True, exist_ok=True)
        descriptor = os.open(root / WORK / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        with write_errors(root):
            if not _try_lock(descriptor):
                raise StoreError(f"Another process is writing the store {root}. Wait for it.")
        yield
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some cluster file systems have no locks. Two writers there write the same bytes.
        return error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return True


def publish(root: Path, files: Mapping[str, Any]) -> None:
    """Put ``files`` (bytes by relative path) in place, in order, once all are whole on the disk."""
    moves = {root / WORK / f"staged-{os.getpid()}-{i}": root / key for i, key in enumerate(files)}
    added: list[Path] = []
    with write_errors(root):
        try:
            for (staged, target), content in zip(moves.items(), files.values(), strict=True):
                target.parent.mkdir(parents=True, exist_ok=True)
                _write_through(staged, content)
            added = [target for target in moves.values() if not target.exists()]
            for staged, target in moves.items():
                os.replace(staged, target)
        except BaseException:
            for path in (*moves, *reversed(added)):
                with suppress(OSError):
                    path.unlink()
            raise
    for folder in {parent for key in files for parent in Path(key).parents}:
        _sync_folder(root / folder)


def _write_through(path: Path, content: Any) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every system can, and a lost name is found on resuming
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def drop_staged(root: Path) -> None:
    """Remove what a killed writer left half written."""
    for path in (root / WORK).glob("staged-*"):
        with suppress(OSError):
            path.unlink()


def drop_work(root: Path) -> None:
    """Leave nothing but the Zarr store."""
    shutil.rmtree(root / WORK, ignore_errors=True)
