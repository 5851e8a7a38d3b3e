"""Running one kernel on several threads, with progress and Ctrl-C.

The threads are plain ones, made for each run, so runs work after a fork and from any thread.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping

import numpy as np

from fastepi.engine.kernel.arguments import address, pack
from fastepi.engine.kernel.compiled import Kernel

_POLL_SECONDS = 0.1
_CACHE_LINE = 16  # 64-bit words: two lines, which some processors fetch together
_LARGEST_CLAIM = 512


def launch(
    kernel: Kernel,
    count: int,
    numbers: Mapping[str, float],
    arrays: Mapping[str, np.ndarray],
    threads: int,
    report: Callable[[int], None],
) -> None:
    """Integrate ``count`` trajectories, calling ``report(finished)`` now and then."""
    threads = min(threads, -(-count // kernel.width))
    vectors = count // (64 * threads * kernel.width)
    claim = min(_LARGEST_CLAIM, max(vectors, 1) * kernel.width)
    counters = np.zeros((2 + threads, _CACHE_LINE), np.int64)
    cursor, cancelled, finished = counters[0], counters[1], counters[2:]
    arrays = {**arrays, "cursor": cursor, "cancelled": cancelled}
    arguments = pack({**numbers, "count": count, "claim": claim}, arrays)

    # Each thread holds all that its kernel touches, in case a second Ctrl-C cuts the wait short.
    def work(memory: np.ndarray, counter: np.ndarray, done: threading.Lock, *_held: object) -> None:
        try:
            kernel.run(
                -address(memory) % 64 + address(memory), address(arguments), address(counter)
            )
        finally:
            done.release()

    running: list[threading.Lock] = []
    workers: list[threading.Thread] = []
    try:
        for counter in finished:
            done = threading.Lock()
            done.acquire()
            share = (np.zeros(kernel.memory + 8), counter, done, arrays)
            worker = threading.Thread(target=work, args=share, name="fastepi", daemon=True)
            worker.start()
            workers.append(worker)
            running.append(done)
        for done in running:
            while not done.acquire(timeout=_POLL_SECONDS):
                report(int(finished[:, 0].sum()))
    finally:
        cancelled[0] = 1
        for worker in workers:
            worker.join()
