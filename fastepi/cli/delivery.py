"""Where a result goes: standard output, a table and a picture."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastepi._files import atomic_write
from fastepi.cli import terminal
from fastepi.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
# Their programs would refuse, as corrupt, plain text under such a name.
_NOT_TEXT = {".xlsx", ".xls", ".ods", ".docx", ".doc", ".parquet", ".nc", ".gz", ".zip", *_PICTURES}
_DPI = 200


class _OnlyLooking(Exception):
    """Abandons a write that has shown itself possible."""


def check_writable(path: str, inputs: Iterable[str | None] = ()) -> None:
    """Refuse, before any work, a file that cannot be written or that this command also uses."""
    if not path.strip() or path.endswith(("/", os.sep)):
        raise InputError(f"Cannot write {path!r}: it is not the name of a file.")
    if path.startswith("-"):
        raise InputError(f"Cannot write {path}: that looks like an option. Is the FILE missing?")
    if any(_is_same_file(path, other) for other in inputs if other):
        raise InputError(f"Cannot write {path}: this command also uses that file. Choose another.")
    with suppress(_OnlyLooking), atomic_write(path):
        raise _OnlyLooking


def check_text_file(path: str, suffix: str, inputs: Iterable[str | None] = ()) -> None:
    """As `check_writable`, and refuse a name that promises another format than ``suffix``."""
    if Path(path).suffix.lower() in _NOT_TEXT:
        raise InputError(
            f"Cannot write {path}: the file is {suffix[1:].upper()}, so end its name in {suffix}."
        )
    check_writable(path, inputs)


def _is_same_file(*paths: str) -> bool:
    """Names alone cannot tell: on a Mac, Data.csv is data.csv."""
    a, b = (os.path.normcase(os.path.realpath(os.path.expanduser(path))) for path in paths)
    return a == b or (os.path.exists(a) and os.path.exists(b) and os.path.samefile(a, b))


def model_files(source: str) -> tuple[str, ...]:
    """The files that MODEL may stand for, and those of its vectors and matrices."""
    from fastepi.formats.files import tables_named

    own = source, f"{source}.toml"
    return (*own, *(str(x) for name in own for x in tables_named(Path(os.path.expanduser(name)))))


@contextmanager
def drawn(draw: Callable[[], Axes]) -> Iterator[Figure]:
    """The figure of a drawing, made with no display and closed afterwards."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    before = set(pyplot.get_fignums())
    try:
        # Journals refuse Type 3 fonts, and a fixed salt makes the same SVG each time.
        with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "fastepi"}):
            draw()
            yield pyplot.gcf()
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)


class Delivery:
    """``--json``, ``--csv`` and ``--plot``. Making one checks them, so do that before the work."""

    def __init__(
        self, source: str, as_json: bool, csv: str | None, plot: str | None, *files: str | None
    ) -> None:
        self.as_json, self.csv, self.plot = as_json, csv, plot
        inputs = (*model_files(source), *files)
        if self.csv == "-" and self.as_json:
            raise InputError("--json and --csv - both print the result. Keep one of them.")
        if self.csv not in (None, "-"):
            check_text_file(str(self.csv), ".csv", (*inputs, self.plot))
        if self.plot is not None:
            if Path(self.plot).suffix.lower() not in _PICTURES:
                kinds = ", ".join(_PICTURES)
                raise InputError(f"Cannot draw to {self.plot!r}: end its name in one of {kinds}.")
            check_writable(self.plot, inputs)

    def send(
        self,
        result: Any,
        *,
        text: Callable[[], str] | None = None,
        content: Callable[[], Any] | None = None,
        table: Callable[[], DataFrame] | None = None,
        draw: Callable[[], Axes] | None = None,
        note: str = "",
    ) -> None:
        """Hand over a result, by default through its own ``repr``, ``to_dict`` and so on.

        Files come first, so that a closed pipe does not lose them; a file that fails does not
        lose the printed result. ``note`` goes wherever the result is printed.
        """
        try:
            if self.csv is not None:
                _write_table((table or result.to_pandas)(), self.csv)
            self.draw(draw or (lambda: result.plot()))
        except Exception:
            self._print(text or result.__repr__, content or result.to_dict, note)
            raise
        self._print(text or result.__repr__, content or result.to_dict, note)

    def draw(self, draw: Callable[[], Axes]) -> None:
        """Write the picture, if one was asked for."""
        if self.plot is not None:
            with drawn(draw) as figure, atomic_write(self.plot) as temporary:
                figure.savefig(temporary, dpi=_DPI, format=Path(self.plot).suffix[1:].lower())
            terminal.tell(f"Wrote {self.plot}")

    def _print(self, text: Callable[[], str], content: Callable[[], Any], note: str) -> None:
        if self.as_json:
            found = content()
            notes = [*note.splitlines(), *found.get("notes", ())]
            terminal.show_json(found | ({"notes": notes} if note else {}))
        elif self.csv != "-":
            terminal.show(f"{text()}\n{note}" if note else text())
        elif note:
            terminal.tell(note)


def _write_table(frame: DataFrame, path: str) -> None:
    from fastepi._csv import write_frame

    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if path != "-":
        write_frame(frame, path)
        terminal.tell(f"Wrote {path}")
        return
    with tempfile.TemporaryDirectory() as folder:
        write_frame(frame, file := Path(folder, "table.csv"))
        terminal.write(file.read_bytes())
