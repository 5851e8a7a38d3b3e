"""How far `fastepi.prove` reaches, and that it proves nothing false.

    python -m benchmarks.proofs [catalog] [random] [bistable] [FILE ...]

A FILE is a model file, or a JSON list of objects with a ``name``, the arguments of
``Model.from_equations`` under ``model``, and the right ``verdict`` of `check_stability`.
"""

import argparse
import json
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fastepi as fe

PUBLISHED = ("sirs-vaccination", "seiv", "sivs", "sirs-immigration", "sveir")
SHARES = {"sirs-vaccination": "p", "seiv": "pq", "sivs": "q", "sirs-immigration": "abc"}


def timed(model: fe.Model, *params: dict, **options) -> tuple:
    started = time.process_time()
    return fe.prove(model, *params, **options), time.process_time() - started


def show(name: str, proof, seconds: float) -> None:
    outcome = "proved" if proof.proved else f"not proved: {proof.reason[:150]}"
    print(f"{name:52} {seconds:5.1f} s {proof.simplices:10,} simplices  {outcome}", flush=True)


def catalog(options: argparse.Namespace) -> None:
    for name in (*PUBLISHED, "si-removal", "e-epidemic"):
        for scenario in fe.load(name).scenarios:
            show(f"{name} {scenario}", *timed(fe.load(name, scenario), seconds=options.seconds))


def random_sets(name: str, factor: float, seed: int) -> Iterator[dict[str, float]]:
    """Each rate is the catalog's times a log-uniform factor, and each share is uniform."""
    rng, model = np.random.default_rng(seed), fe.load(name)
    while True:
        values = {p: x * factor ** rng.uniform(-1, 1) for p, x in model.parameters.items()}
        values = {p: float(f"{x:.3g}") for p, x in values.items()}
        values |= {p: round(rng.random(), 2) for p in SHARES.get(name, "")}
        if name == "sirs-immigration":  # its shares add up to 1, and half the sets have b = 0
            b, c = rng.multinomial(100, rng.dirichlet([3, 1, 1]))[1:] * [rng.integers(2), 1]
            values |= {"a": (100 - b - c) / 100, "b": b / 100, "c": c / 100}
        yield values


def random(options: argparse.Namespace) -> None:
    """A set that is proved counts as supported; `check_stability` judges the others."""
    for name in PUBLISHED:
        model, sets = fe.load(name), random_sets(name, options.factor, options.seed)
        proved, missed, times = 0, 0, []
        for _, values in zip(range(options.sets), sets, strict=False):
            proof, seconds = timed(model, values, seconds=options.seconds)
            times.append(seconds)
            proved += proof.proved
            if proof.proved and not options.compare:
                continue
            verdict = fe.check_stability(model, values, n=200).verdict
            assert not (proof.proved and verdict == "refuted"), values
            if not proof.proved and verdict == "supported":
                missed += 1
                show(f"  {values}", proof, seconds)
        print(
            f"{name:18} {proved} proved of {proved + missed} supported, among {options.sets}; "
            f"median {np.median(times):.2f} s, longest {max(times):.1f} s",
            flush=True,
        )


def bistable(options: argparse.Namespace) -> None:
    """Towards the fold and the crossing from inside, and with certificates from just outside."""
    model = fe.load("sveir", "bistable")
    fold, crossing = sorted(point.value for point in fe.bifurcation(model, "m", (1, 1.5)).points)
    outside = [fe.prove(model, {"m": m}, seconds=options.seconds) for m in (0.9, 1.05, 1.42, 1.6)]
    print("outside, at m = 0.9, 1.05, 1.42 and 1.6:", [proof.proved for proof in outside])
    gaps = 10.0 ** -np.arange(1, 11)
    for m in (*(fold + gaps), *(crossing - gaps)):
        proof, seconds = timed(model, {"m": m}, seconds=options.seconds)
        show(f"m = {m:.12f}", proof, seconds)
        assert not proof.proved
        for old in (other.certificate for other in outside if other.proved):
            for found in fe.equilibria(model, {"m": m}):
                changes = {
                    "parameters": old["parameters"] | {"m": repr(float(m))},
                    "equilibrium": dict(zip(model.states, found.state.tolist(), strict=True)),
                }
                assert not fe.verify(old | changes, seconds=options.seconds).proved


def from_file(path: Path, options: argparse.Namespace) -> None:
    if path.suffix != ".json":
        show(path.name, *timed(fe.load(path), seconds=options.seconds))
        return
    counts: dict[str, list[bool]] = {}
    for case in json.loads(path.read_text(encoding="utf-8")):
        proof, seconds = timed(fe.Model.from_equations(**case["model"]), seconds=options.seconds)
        show(f"{case['name']} ({case['verdict']})", proof, seconds)
        counts.setdefault(case["verdict"], []).append(proof.proved)
    for verdict, outcomes in counts.items():
        print(f"{verdict}: {sum(outcomes)} proved of {len(outcomes)}")
    assert not any(counts.get("refuted", ()))


def main() -> None:
    surveys = {survey.__name__: survey for survey in (catalog, random, bistable)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(surveys))
    parser.add_argument("--seconds", type=float, default=60, help="the budget of each proof")
    parser.add_argument("--sets", type=int, default=40, help="random sets for each model")
    parser.add_argument("--factor", type=float, default=5, help="how far a random rate can move")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--compare", action="store_true", help="check the proved sets by numbers")
    options = parser.parse_args()
    for part in options.parts:
        if part in surveys:
            surveys[part](options)
        else:
            from_file(Path(part), options)


if __name__ == "__main__":
    main()
