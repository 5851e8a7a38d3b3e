"""Recompute the numbers of the five published models, redraw their figures and test their claims.

The report goes to standard output as Markdown.
"""

import argparse
import json
import re
from pathlib import Path

from papers import seiv, sirs_immigration, sirs_vaccination, sivs, sveir
from papers.drawing import save
from papers.proofs import proofs_of, proofs_table
from papers.survey import survey_table
from papers.tables import numbers_table

PAPERS = {paper.NAME: paper for paper in (sirs_vaccination, seiv, sivs, sirs_immigration, sveir)}
DOCS = Path(__file__).resolve().parents[1] / "docs"


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", action="append", choices=PAPERS, help="only this one")
    parser.add_argument("--sets", type=int, help="parameter sets in each group")
    parser.add_argument("--starts", type=int, default=20, help="random starts for each set")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("build/papers"), help="a folder")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--quick", action="store_true", help="few points and sets, one function, draft figures"
    )
    mode.add_argument("--update-docs", action="store_true", help="refresh docs/papers.md")
    options = parser.parse_args()
    if (options.sets is not None and options.sets < 1) or options.starts < 1 or options.seed < 0:
        parser.error("--sets and --starts must be positive, and --seed not negative")
    return options


def reproduce(name: str, options: argparse.Namespace) -> tuple[dict[str, str], dict[str, object]]:
    """One paper's tables, and the same results as data. Its figures are saved."""
    paper = PAPERS[name]
    rows = list(paper.numbers(points=400 if options.quick else 20_000))
    folder = DOCS / "figures" / "papers" if options.update_docs else options.output
    for title, figure in paper.figures():
        save(figure, folder / f"{title}.png", draft=options.quick)
    surveys = list(paper.surveys())[: 1 if options.quick else None]
    sets = options.sets or (4 if options.quick else paper.SETS_PER_GROUP)
    tallies = [tally for it in surveys for tally in it.run(sets, options.starts, options.seed)]
    proofs = proofs_of(name, options.quick)
    tables = {
        f"{name} numbers": numbers_table(rows),
        f"{name} survey": survey_table(tallies),
        f"{name} proofs": proofs_table(proofs),
    }
    return tables, {
        "numbers": {row.quantity: row.computed for row in rows},
        "survey": [vars(tally) for tally in tallies],
        "certificates": {title: proof.certificate for title, proof in proofs.items()},
    }


def update_page(page: Path, tables: dict[str, str]) -> None:
    """Put each table between the comments that bear its title."""

    def refill(match: re.Match[str]) -> str:
        table = tables.get(match[1])
        return match[0] if table is None else f"<!-- {match[1]} -->\n{table}\n<!-- end -->"

    text = page.read_text(encoding="utf-8")
    page.write_text(re.sub(r"(?s)<!-- ([\w -]+) -->.*?<!-- end -->", refill, text), "utf-8")


def main() -> None:
    options = arguments()
    options.output.mkdir(parents=True, exist_ok=True)
    results = {}
    for name in options.paper or PAPERS:
        tables, results[name] = reproduce(name, options)
        for title, table in tables.items():
            print(f"## {title}\n\n{table}\n", flush=True)
        if options.update_docs:
            update_page(DOCS / "papers.md", tables)
    text = json.dumps(results, indent=1, default=lambda value: value.tolist())
    (options.output / "results.json").write_text(text, "utf-8")


if __name__ == "__main__":
    main()
