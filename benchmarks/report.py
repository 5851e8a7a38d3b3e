"""The tables and the figure of `compare`, from timings by (workload, kind, error, solver)."""

import math
from statistics import geometric_mean

from benchmarks.solvers import SOLVERS

USUAL_ERROR = 1e-6
SINGLE_SOLVERS = ("heyoka, scalar", "fe.prepare", "fe.solve")
_KINDS = {"final": "final states", "series": "series", "single": "one trajectory"}


def rival(workload):
    """The fastest peer, which is timed at every error."""
    return "numbalsoda" if workload.stiff else "heyoka"


def _rounded(value, digits=3):
    return f"{float(f'{value:.{digits}g}'):,g}" if 0 < value < math.inf else "–"


def _error_text(error):
    return f"{error:.0e}".replace("e-0", "e-")


def _seconds(results, *cell):
    """Infinite if the solver does not reach the error."""
    return results[cell].seconds if cell in results else math.inf


def _batch_rows(results):
    return list(dict.fromkeys((work, kind) for work, kind, *_ in results if kind != "single"))


def _print_table(caption, header, rows):
    if rows:
        print(f"\n{caption}\n")
        for cells in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
            print("|", " | ".join(cells), "|")


def _ratio(results, workload, kind, error, peer, method):
    theirs, ours = (_seconds(results, workload, kind, error, name) for name in (peer, method))
    return theirs / ours


def print_rivals(results, method, errors):
    """The main table, and its geometric mean."""
    rows, ratios = [], []
    for workload, kind in _batch_rows(results):
        rows.append([f"{workload.name}, {_KINDS[kind]}"])
        for error in errors:
            ours = _seconds(results, workload, kind, error, method)
            ratio = _ratio(results, workload, kind, error, rival(workload), method)
            text = f"**{_rounded(ratio)}** ({_rounded(ours * 1e6)})"
            rows[-1].append(text if ours < math.inf else "not reached")
            ratios += [] if workload.stiff else [ratio]
    call = "the default `fe.solve`" if method == "auto" else f"`fe.solve` with {method}"
    caption = (
        f"How many times faster {call} is than heyoka (on W2, numbalsoda), and in brackets its µs "
        "for a trajectory:"
    )
    _print_table(caption, ["error", *map(_error_text, errors)], rows)
    if known := [ratio for ratio in ratios if 0 < ratio < math.inf]:
        left = len(ratios) - len(known)
        print(
            f"\nAgainst heyoka the geometric mean of {len(known)} cells is "
            f"**{_rounded(geometric_mean(known))}**, and the least is {_rounded(min(known))}."
            + f" That leaves out {left} in which one of the two does not reach the error."
            * bool(left)
        )


def print_others(results, method, peers):
    """The slower peers at the usual error."""
    peers = [peer for peer in peers if any(cell[2:] == (USUAL_ERROR, peer) for cell in results)]

    def cell(workload, peer):
        kinds = [kind for work, kind in _batch_rows(results) if work is workload]
        ratios = (_ratio(results, workload, kind, USUAL_ERROR, peer, method) for kind in kinds)
        return " / ".join(map(_rounded, ratios))

    workloads = dict.fromkeys(workload for workload, _ in _batch_rows(results)) if peers else ()
    caption = (
        f"How many times faster it is than other solvers at an error of {_error_text(USUAL_ERROR)},"
        " for final states / series:"
    )
    rows = [[workload.name, *(cell(workload, peer) for peer in peers)] for workload in workloads]
    _print_table(caption, ["work", *peers], rows)


def print_single(results):
    """One trajectory at a time."""
    rows = []
    for workload in dict.fromkeys(work for work, kind, *_ in results if kind == "single"):
        theirs, *ours = (
            _seconds(results, workload, "single", USUAL_ERROR, name) for name in SINGLE_SOLVERS
        )
        cells = (f"{_rounded(own * 1e6)} ({_rounded(own / theirs, 2)}x)" for own in ours)
        rows.append([workload.name, _rounded(theirs * 1e6), *cells])
    caption = (
        "### One trajectory at a time\n\n"
        f"One warm trajectory with 101 outputs at an error of {_error_text(USUAL_ERROR)}, in µs "
        "and as a multiple of heyoka's time:"
    )
    _print_table(caption, ["work", SINGLE_SOLVERS[0], "`fe.prepare`", "`fe.solve`"], rows)


def print_losses(results, method):
    """Every cell that a peer wins."""
    lines = []
    for (workload, kind, error, peer), timing in results.items():
        ours = "fe.prepare" if kind == "single" else method
        ratio = _ratio(results, workload, kind, error, peer, ours)
        if timing.setting.is_peer and ratio < 1:
            how = f"is {1 / ratio:.2f} times as fast" if ratio else "alone reaches the error"
            place = f"{workload.name}, {_KINDS[kind]}, {_error_text(error)}"
            lines.append(f"- {place}: {timing.setting.package} {how}.")
    print("\n### Where a peer wins\n", *(lines or ["No cell above."]), sep="\n")


def print_details(results):
    """What each time was measured at."""
    rows = []
    for (workload, kind, error, _), timing in results.items():
        setting, point = timing.setting, timing.points[-1]
        place = f"{workload.name}, {kind}, {_error_text(error)}"
        numbers = f"{point.tolerance:.2g}", f"{point.error:.2g}", _rounded(timing.seconds * 1e6)
        rows.append([place, f"{setting.solver}, {setting.name}", *numbers])
    _print_table("Best settings:", ["cell", "solver", "tolerance", "achieved", "µs"], sorted(rows))


def draw(results, method, path):
    """A panel for each workload, of time against error."""
    import matplotlib.pyplot as plt

    from fastepi.plot.style import PALETTE

    workloads = list(dict.fromkeys(workload for workload, _ in _batch_rows(results)))
    names = [method, *(name for name in SOLVERS if name not in ("fastepi", *SINGLE_SOLVERS))]
    figure, panels = plt.subplots(2, 4, figsize=(13, 6.5), layout="constrained")
    handles = {}
    for ax, workload in zip(panels.flat, workloads, strict=False):
        for name, colour in zip(names, PALETTE, strict=False):
            for kind, style in (("final", "o-"), ("series", "x--")):
                own = {
                    cell[2]: timing.seconds * 1e6
                    for cell, timing in results.items()
                    if cell == (workload, kind, cell[2], name)
                }
                if own:
                    label = f"{'fastepi' if name == method else name}, {_KINDS[kind]}"
                    (handles[label],) = ax.loglog(own.keys(), own.values(), style, color=colour)
        ax.set(xlabel="error", ylabel="µs per trajectory")
        ax.set_title(f"{workload.name}: {workload.title}")
    for ax in panels.flat[len(workloads) :]:
        ax.axis("off")
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
