"""Running one kernel: at once if the work is little, or on threads with progress and Ctrl-C.

The threads are plain ones, made for each run, so runs work after a fork and from any thread.
"""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np

from fastepi.engine.kernel.arguments import Arguments, address
from fastepi.engine.kernel.compiled import Kernel

_POLL_SECONDS = 0.1  # between reports of progress
_CACHE_LINE = 16  # 64-bit words: two lines, which some processors fetch together
# Threads claim many small lots, so that they finish together.
_CLAIMS_PER_THREAD, _LARGEST_CLAIM = 64, 512
# Below this much work, starting a thread costs more than it saves, and Ctrl-C can wait.
QUICK_TRAJECTORIES, QUICK_STEPS = 64, 2000


class _Memory:
    """What one thread gives a kernel to work in."""

    def __init__(self, kernel: Kernel) -> None:
        self._doubles = np.zeros(kernel.memory + _CACHE_LINE)
        start = address(self._doubles)
        self.address = start + -start % 64


class QuickLauncher:
    """Runs small kernels on the calling thread for a limited number of steps, again and again."""

    def __init__(self, arguments: Arguments, max_steps: float) -> None:
        self._arguments, self._memory = arguments, dict[int, _Memory]()
        self._cursor, self._finished = np.zeros(1, np.int64), np.zeros(1, np.int64)
        self._finished_address = address(self._finished)
        arguments.set_arrays({"cursor": self._cursor, "cancelled": np.zeros(1, np.int64)})
        steps = min(max_steps, QUICK_STEPS)
        arguments.set_numbers({"claim": QUICK_TRAJECTORIES, "max_steps": steps})

    def run(self, kernel: Kernel) -> None:
        """Integrate. A trajectory that needs more steps ends as `Status.TOO_MANY_STEPS`."""
        if kernel.memory not in self._memory:
            self._memory[kernel.memory] = _Memory(kernel)
        self._cursor[0] = 0
        memory = self._memory[kernel.memory]
        kernel.run(memory.address, self._arguments.address, self._finished_address)


def launch(
    kernel: Kernel,
    count: int,
    arguments: Arguments,
    max_steps: float,
    threads: int,
    report: Callable[[int], None],
) -> None:
    """Integrate ``count`` trajectories on threads, calling ``report(finished)`` now and then."""
    _Job(kernel, count, arguments, max_steps, min(threads, -(-count // kernel.width))).run(report)


class _Job:
    """Holds all that the kernel touches, for as long as any thread runs it."""

    def __init__(
        self, kernel: Kernel, count: int, arguments: Arguments, max_steps: float, threads: int
    ) -> None:
        vectors = max(count // (_CLAIMS_PER_THREAD * threads * kernel.width), 1)
        claim = min(_LARGEST_CLAIM, vectors * kernel.width)
        counters = np.zeros((2 + threads, _CACHE_LINE), np.int64)
        self._kernel, self._cancelled, self._finished = kernel, counters[1], counters[2:]
        self._arguments = arguments.copy()
        self._arguments.set_arrays({"cursor": counters[0], "cancelled": self._cancelled})
        self._arguments.set_numbers({"count": count, "claim": claim, "max_steps": max_steps})
        self._memory = [_Memory(kernel) for _ in range(threads)]

    def work(self, thread: int, done: threading.Event) -> None:
        """One thread's share: whatever it can claim."""
        finished = address(self._finished[thread])
        self._kernel.run(self._memory[thread].address, self._arguments.address, finished)
        done.set()

    def run(self, report: Callable[[int], None]) -> None:
        """Work on all threads. This one only waits, so that it can take a signal."""
        workers: dict[threading.Thread, threading.Event] = {}
        try:
            for thread in range(len(self._memory)):
                done = threading.Event()
                worker = threading.Thread(
                    target=self.work, args=(thread, done), name="fastepi", daemon=True
                )
                worker.start()
                workers[worker] = done
            # An interrupted `join` can take a running thread for finished; an event cannot.
            for done in workers.values():
                while not done.wait(_POLL_SECONDS):
                    report(int(self._finished[:, 0].sum()))
        finally:
            self._cancelled[0] = 1
            for worker in workers:
                worker.join()
