"""Compiled kernels on disk, so that a second process need not compile them.

An entry is named by a digest of all that decides its code, so it cannot be stale. It carries a
checksum, so a damaged one is ignored and replaced. It appears by renaming, so processes can share
the folder. Any trouble with the folder only means compiling again.
"""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

_MOST_ENTRIES = 2000
_SUFFIX = ".kernel"
_NUMBA_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT")


def _folder() -> Path | None:
    chosen = os.environ.get("FASTEPI_CACHE_DIR")
    if chosen is not None:
        return Path(chosen) if chosen else None
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    try:
        return Path(home or Path.home() / ".cache") / "fastepi"
    except RuntimeError:  # an account with no home
        return None


@cache
def _toolchain() -> bytes:
    """A digest of our code generator's source, the compiler and the processor."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[2]
    sources = sorted([*(package / "engine").rglob("*.py"), *(package / "algebra").glob("*.py")])
    numba = find_spec("numba")  # its version, without the third of a second that importing takes
    if numba is not None and numba.origin is not None:
        sources.append(Path(numba.origin).with_name("_version.py"))
    for source in [*sources, Path(".numba_config.yaml")]:
        with suppress(OSError):
            digest.update(source.read_bytes())
    features = ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    settings = [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SETTINGS]
    host = (llvm.get_process_triple(), llvm.get_host_cpu_name(), features)
    digest.update(repr((llvmlite.__version__, sys.version_info[:2], host, settings)).encode())
    return digest.digest()


def entry_name(description: str) -> str:
    """The name of the entry for a kernel of this description on this machine."""
    return hashlib.sha256(_toolchain() + description.encode()).hexdigest() + _SUFFIX


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def read(name: str) -> bytes | None:
    """The entry's content, if it is there and whole."""
    folder = _folder()
    if folder is None:
        return None
    try:
        content = (folder / name).read_bytes()
    except OSError:
        return None
    checksum, payload = content[:32], content[32:]
    return payload if checksum == _checksum(name, payload) else None


def write(name: str, payload: bytes) -> None:
    """Store an entry if the folder allows it, and drop the oldest beyond the limit."""
    folder = _folder()
    if folder is None:
        return
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, temporary = tempfile.mkstemp(dir=folder, suffix=_SUFFIX)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(name, payload) + payload)
            os.replace(temporary, folder / name)
        finally:
            Path(temporary).unlink(missing_ok=True)
        entries = list(folder.glob("*" + _SUFFIX))
        if len(entries) > _MOST_ENTRIES:
            for entry in sorted(entries, key=os.path.getmtime)[: len(entries) // 4]:
                entry.unlink()
