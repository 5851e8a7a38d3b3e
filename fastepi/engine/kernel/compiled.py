"""Kernels ready to run, from memory, from disk or from the compiler."""

from __future__ import annotations

import gc
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

from fastepi.engine.codegen import disk_cache, jit
from fastepi.engine.kernel.blueprint import Blueprint
from fastepi.engine.kernel.driver import ENTRY, stage

_HEADER = struct.Struct("=2q?q")


class Kernel(NamedTuple):
    """Machine code, the lanes of one vector, and the doubles of memory that a thread gives it.

    The step of a kernel that ``is_small`` takes microseconds at the most.
    """

    run: Callable[..., None]
    width: int
    memory: int
    is_small: bool
    handover_size: int  # doubles in the record of a trajectory that turns stiff


# By entry, so that blueprints which differ only in their tables share a kernel.
_loaded: dict[str, Kernel] = {}
_MOST_LOADED = 512


@lru_cache(maxsize=256)
def kernel_for(blueprint: Blueprint) -> Kernel:
    """The kernel of a blueprint. Threads that want the same one compile it once."""
    name = disk_cache.entry_name(blueprint.description())
    with jit.compiler_lock:
        if name not in _loaded:
            if len(_loaded) >= _MOST_LOADED:
                del _loaded[next(iter(_loaded))]
            _loaded[name] = _load(disk_cache.read(name) or _compile(blueprint, name))
        return _loaded[name]


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Staging makes many objects that all live to its end, so collecting then only costs time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_no_garbage_collection()
def _compile(blueprint: Blueprint, name: str) -> bytes:
    space, memory = stage(blueprint)
    header = _HEADER.pack(space.width, memory, space.unrolled, space.handover_size)
    payload = header + jit.machine_code(space.module)
    disk_cache.write(name, payload)
    return payload


def _load(payload: bytes) -> Kernel:
    return Kernel(jit.load(payload[_HEADER.size :], ENTRY, 3), *_HEADER.unpack_from(payload))
