"""The entries of a model's vectors and matrices that a call leaves as they are.

Each lane of a kernel holds its own copy of every parameter, while all lanes share a constant, and a
zero drops out. A large matrix is therefore compiled in, unless the call gives it values.
"""

from __future__ import annotations

from collections.abc import Iterable

from fastepi._entries import split_entry
from fastepi.algebra.graph import const
from fastepi.engine.system import System
from fastepi.model.names import Names
from fastepi.model.spec import Spec

# With fewer entries the gain is small, and models that differ only in them can share a kernel.
_FEWEST_COMPILED = 64


def with_constant_entries(system: System, spec: Spec, varied: Iterable[object]) -> System:
    """``system`` with the model's own value for each entry that no ``varied`` name stands for."""
    indexing = spec.indexing
    entries = {x for name in indexing.dims for x in indexing.entries(name)} & spec.parameters.keys()
    if len(entries) < _FEWEST_COMPILED:
        return system
    known = Names(entries)
    for name in map(str, varied):
        whole = indexing.names.find(split_entry(name)[0]) or name
        entries -= {entry} if (entry := known.find(name)) else set(indexing.entries(whole))
    entries -= {name for trigger in spec.triggers for name, _ in trigger.changes}
    return system.substituted({name: const(spec.parameters[name]) for name in entries})
