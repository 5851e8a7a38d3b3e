"""Short pieces of work side by side, so that their NumPy parts use all cores too."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


def in_threads(
    function: Callable[[Any], Result], pieces: Iterable[Any], threads: int
) -> Generator[Result, None, None]:
    """Yield ``function(piece)`` in order, with few results held at a time."""
    pool = ThreadPoolExecutor(threads, "fastepi")
    running: deque[Future[Result]] = deque()
    try:
        for piece in pieces:
            running.append(pool.submit(function, piece))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
