"""A progress bar on standard error, for runs that turn out to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeAlias

Progress: TypeAlias = bool | Callable[[int], None] | None

_DELAY_SECONDS = 1.0
# Only the outermost run draws: a sweep's bar is not interrupted by those of its solves.
_terminal = threading.Lock()


@contextmanager
def progress_bar(
    total: int, description: str, enabled: Progress = None
) -> Iterator[Callable[[int], None]]:
    """Yield ``update(done)``. By default the bar shows only on a terminal.

    A function in place of ``enabled`` gets the updates, for a caller that has its own bar.
    """
    if callable(enabled):
        yield enabled
        return
    if enabled is None:
        enabled = sys.stderr is not None and sys.stderr.isatty()
    if not enabled or not _terminal.acquire(blocking=False):
        yield lambda done: None
        return
    started = time.monotonic()
    draw: Callable[[int, float], None] | None = None
    with ExitStack() as stack:
        stack.callback(_terminal.release)

        def update(done: int) -> None:
            nonlocal draw
            elapsed = time.monotonic() - started
            if elapsed >= _DELAY_SECONDS:
                draw = draw or stack.enter_context(_bar(total, description))
                draw(done, elapsed)

        yield update


@contextmanager
def _bar(total: int, description: str) -> Iterator[Callable[[int, float], None]]:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[rate]}"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(description, total=total, rate="")

    def draw(done: int, elapsed: float) -> None:
        rate = bar.tasks[0].speed or done / elapsed
        bar.update(task, completed=done, rate=f"{rate:,.0f}/s")

    try:  # not `with`, which would leave the cursor hidden after a Ctrl-C during the first draw
        bar.start()
        yield draw
    finally:
        bar.stop()
