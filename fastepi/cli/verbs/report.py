"""``fastepi report``."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import fastepi as fe
from fastepi._files import atomic_write
from fastepi.cli import fitting, options, terminal
from fastepi.cli.delivery import check_text_file, model_files
from fastepi.cli.options import option


def report(
    source: options.Source,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    output: Annotated[
        str | None, option("--output -o FILE", "The page. Default: MODEL-report.html.")
    ] = None,
    latex: Annotated[
        str | None,
        option("--latex FOLDER", "Write LaTeX with PDF figures, and the page only if -o is given."),
    ] = None,
    n: Annotated[
        int, option("-n N", "Random starts of the stability check. Default: 10000.")
    ] = 10_000,
    seed: options.Seed = 0,
    time: options.Time = None,
    vary: Annotated[
        list[str] | None,
        option(
            "--vary NAME=VALUES",
            "The parameter of the bifurcation diagram and its range, as in m=1:1.6. Give it "
            "twice for curves in two parameters as well.",
        ),
    ] = None,
    cycles: Annotated[bool, option("--cycles", "Also follow cycles, stable and unstable.")] = False,
    proof_seconds: Annotated[
        float, option("--proof-seconds X", "Time to look for a proof; 0 for none. Default: 10.")
    ] = 10,
    data: Annotated[
        str | None, option("--data FILE", "Fit the model to this table first, as fit does.")
    ] = None,
    observe: fitting.Observe = None,
    estimate: fitting.Estimate = None,
    noise: fitting.Noise = None,
    time_column: fitting.TimeColumn = None,
    t0: fitting.Start = None,
    time_unit: fitting.TimeUnit = "day",
    date_order: fitting.DateOrder = None,
    derive: fitting.Derive = None,
    no_check_totals: fitting.NoCheckTotals = False,
    as_json: options.Json = False,
) -> None:
    """Write the whole analysis as one HTML page, or as LaTeX.

    The page needs no network. It has the equations, a flow diagram, the parameters, any fit, R0,
    the equilibria, a time series, a phase portrait, bifurcation diagrams, the verdict on global
    stability, a proof if one is found, and how to rerun them.

    \b
    Examples:
      fastepi report sveir
      fastepi report sveir --scenario bistable --vary m=1:1.6 -n 1000 --latex bistable
    """
    from fastepi.cli import arguments, varying
    from fastepi.cli.report import folder, markup, tex
    from fastepi.cli.report.page import write_up
    from fastepi.cli.report.study import Study

    model = arguments.load_model(source, scenario, changes)
    if output is None and latex is None:
        parts = filter(None, (Path(source).stem, model.scenario, "report"))
        output = re.sub(r"[^\w.-]+", "-", "-".join(parts)) + ".html"
    inputs = (*model_files(source), data)
    if output is not None:
        check_text_file(output, ".html", inputs)
    if latex is not None:
        folder.check_folder(latex, output, inputs)
    span = None if time is None else arguments.time_span(time)
    varied = varying.varied_parameters(model, vary) if vary else []
    if len([item.interval() for item in varied]) > 2:
        raise fe.InputError("A report varies one parameter or two, so give --vary at most twice.")
    if not 0 <= proof_seconds < math.inf:
        raise fe.InputError(f"--proof-seconds takes 0 or more seconds, not {proof_seconds:g}.")
    of_fit: dict[str, str | list[str] | None] = {}
    of_fit |= {"--observe": observe, "--estimate": estimate, "--noise": noise, "--t0": t0}
    of_fit |= {"--time-column": time_column, "--date-order": date_order, "--derive": derive}
    of_fit |= {"--time-unit": None if time_unit == "day" else time_unit}
    fit = None
    if data is not None:
        settings = fitting.fit_arguments(
            observe, estimate, noise, time_column, t0, time_unit, date_order, derive
        )
        fit = fe.fit(model, data, seed=seed, check_totals=not no_check_totals, **settings)
    elif stray := _words(of_fit):
        raise fe.InputError(f"{stray[0]} describes a fit, so give the table too, as --data FILE.")
    given = {"--scenario": model.scenario, "--set": changes, "--data": data, **of_fit}
    study = Study(
        fit.model if fit else model,
        title=model.name + (f", scenario {model.scenario}" if model.scenario else ""),
        words=[source, *_words(given | {"--latex": latex})]
        + ["--no-check-totals"] * no_check_totals,
        formats=["svg"] * (output is not None) + ["pdf"] * (latex is not None),
        n=n,
        seed=seed,
        given_span=span,
        given_varied=varied,
        cycles=cycles,
        proof_seconds=proof_seconds,
        fit=fit,
    )
    result, written = write_up(study), {}
    if output is not None:
        with atomic_write(output) as temporary:
            temporary.write_text(markup.html_of(result.document), "utf-8", errors="replace")
        written["file"] = output
    if latex is not None:
        written["latex"] = folder.write_folder(latex, tex.files_of(result.document))
    if as_json:
        terminal.show_json({"file": written.get("latex"), **written, **result.content})
    else:
        terminal.show("\n".join([*result.findings, *(f"Wrote {x}" for x in written.values())]))


def _words(given: Mapping[str, str | list[str] | None]) -> list[str]:
    """Options as they were typed."""
    lists = {flag: [x] if isinstance(x, str) else x or [] for flag, x in given.items()}
    return [word for flag, values in lists.items() for value in values for word in (flag, value)]
