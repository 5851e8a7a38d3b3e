"""Time `check_stability` on five models whose starts take long to settle, on one thread.

    python benchmarks/checks.py [OTHER_CHECKOUT] [--only NAME ...]

Each model runs in a process of its own with an empty kernel cache. Its first check is timed, with
compilation, and then a larger one. Times are CPU seconds. With the path of another checkout, that
one is timed too, in turns, and the ratios and their geometric means are printed.

The models follow the papers that are named, from memory. Their values have not been checked against
those papers, and must not be quoted as theirs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean

FIRST_STARTS, STARTS = 2000, 20_000
MODELS = {
    # After Gumel et al. (2004): quarantine Q and isolation J. A weakly damped spiral.
    "sars": {
        "equations": {
            "S": "births - cases - mu*S",
            "E": "cases - (quarantine + onset + mu)*E",
            "Q": "quarantine*E - (onset_Q + mu)*Q",
            "I": "onset*E - (isolation + death_I + recovery_I + mu)*I",
            "J": "isolation*I + onset_Q*Q - (recovery_J + death_J + mu)*J",
            "R": "recovery_I*I + recovery_J*J - mu*R",
        },
        "parameters": {"births": 136, "mu": 3.4e-5, "beta": 0.2, "leak": 0.36, "quarantine": 0.1}
        | {"isolation": 0.5, "onset": 0.1, "onset_Q": 0.125, "death_I": 0.0079, "death_J": 0.0068}
        | {"recovery_I": 0.0337, "recovery_J": 0.0386},
        "definitions": {"cases": "S*beta*(I + leak*J)/(S + E + Q + I + J + R)"},
        "infected": ["E", "Q", "I", "J"],
        "region": ["S + E + Q + I + J + R <= births/mu"],
    },
    # After Codeço (2001): bacteria B in the water. A spiral with very deep troughs.
    "cholera": {
        "equations": {
            "S": "mu*(H - S) - a*B/(K + B)*S",
            "I": "a*B/(K + B)*S - recovery*I",
            "B": "shedding*I - loss*B",
        },
        "parameters": {"H": 1e4, "mu": 1e-4, "a": 1, "K": 1e6, "recovery": 0.2, "loss": 0.33}
        | {"shedding": 10},
        "infected": ["I", "B"],
        "region": ["S + I <= H", "B <= shedding*H/loss"],
    },
    # Of the kind of Iboi, Ngonghala and Gumel (2020). The population settles last.
    "covid": {
        "equations": {
            "S": "births - force*S - (xi + mu)*S + waning_V*V + waning_R*R",
            "V": "xi*S - (1 - efficacy)*force*V - (waning_V + mu)*V",
            "E": "force*(S + (1 - efficacy)*V) - (s1 + mu)*E",
            "P": "s1*E - (s2 + mu)*P",
            "I": "r*s2*P - (admission + gI + dI + mu)*I",
            "A": "(1 - r)*s2*P - (gA + mu)*A",
            "H": "admission*I - (gH + dH + mu)*H",
            "R": "gI*I + gA*A + gH*H - (waning_R + mu)*R",
        },
        "parameters": {"births": 11400, "mu": 1 / (79 * 365), "xi": 0.003, "waning_V": 1 / 270}
        | {"waning_R": 1 / 270, "efficacy": 0.8, "s1": 0.4, "s2": 0.4, "r": 0.6, "admission": 0.02}
        | {"gI": 0.1, "gA": 0.2, "gH": 0.125, "dI": 0.0005, "dH": 0.01, "beta": 0.5},
        "definitions": {"force": "beta*(P + I + 0.5*A + 0.1*H)/(S + V + E + P + I + A + H + R)"},
        "infected": ["E", "P", "I", "A", "H"],
        "region": ["S + V + E + P + I + A + H + R <= births/mu"],
    },
    # After Garba, Gumel and Abu Bakar (2008): humans and vectors. The infection dies out.
    "dengue": {
        "equations": {
            "Sh": "Ph - to_humans*Sh - mh*Sh",
            "Eh": "to_humans*Sh - (sh + mh)*Eh",
            "Ih": "sh*Eh - (th + mh + dh)*Ih",
            "Rh": "th*Ih - mh*Rh",
            "Sv": "Pv - to_vectors*Sv - mv*Sv",
            "Ev": "to_vectors*Sv - (sv + mv)*Ev",
            "Iv": "sv*Ev - (mv + dv)*Iv",
        },
        "parameters": {"Ph": 10, "mh": 1 / (67 * 365), "sh": 0.2, "th": 0.14, "dh": 0.2, "Pv": 6000}
        | {"mv": 1 / 14, "sv": 0.1, "dv": 0.001, "eh": 0.5, "ev": 0.1, "C": 0.2},
        "definitions": {
            "Nh": "Sh + Eh + Ih + Rh",
            "to_humans": "C*(ev*Ev + Iv)/Nh",
            "to_vectors": "C*(eh*Eh + Ih)/Nh",
        },
        "infected": ["Eh", "Ih", "Ev", "Iv"],
        "region": ["Sh + Eh + Ih + Rh <= Ph/mh", "Sv + Ev + Iv <= Pv/mv"],
    },
    # After Aron and Schwartz (1984): seasonal measles. Cycles of 2, 4 and 7 years coexist.
    "measles": {
        "equations": {
            "S": "mu - beta*S*I - mu*S",
            "E": "beta*S*I - (mu + a)*E",
            "I": "a*E - (mu + g)*I",
        },
        "parameters": {"mu": 0.02, "a": 35.84, "g": 100, "b0": 1800, "b1": 0.2},
        "definitions": {"beta": "b0*(1 + b1*cos(2*pi*t))"},
        "infected": ["E", "I"],
        "region": ["S + E + I <= 1"],
        "period": 1,
    },
}


def measure(name, starts):
    """The times of a first check and of a larger one, and what the larger one found."""
    import fastepi as fe

    model, times = fe.Model.from_equations(**MODELS[name]), []
    for n in (FIRST_STARTS, starts):
        began = time.process_time()
        report = fe.check_stability(model, n=n, threads=1, progress=False)
        times.append(time.process_time() - began)
    shares = ", ".join(f"{attractor.fraction:.4f}" for attractor in report.attractors)
    return {"times": times, "found": f"{report.verdict} ({shares})", "from": fe.__file__}


def measured_in(checkout, name, starts):
    with tempfile.TemporaryDirectory() as cache:
        settings = {"PYTHONPATH": str(checkout), "FASTEPI_CACHE_DIR": cache}
        settings |= {"OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, Path(__file__).resolve(), "--child", name, f"--starts={starts}"]
        output = subprocess.check_output(command, cwd=checkout, env=os.environ | settings)
    result = json.loads(output)
    if not Path(result["from"]).is_relative_to(checkout):
        raise SystemExit(f"fastepi came from {result['from']}, and not from {checkout}.")
    return result


def compare(checkouts, names, starts):
    print(f"| model | checkout | first, {FIRST_STARTS:,} starts | {starts:,} starts | found |")
    print("|---|---|---|---|---|")
    ratios = []
    for name in names:
        times = []
        for label, checkout in checkouts.items():
            result = measured_in(checkout, name, starts)
            times.append(result["times"])
            first, later = result["times"]
            print(
                f"| {name} | {label} | {first:.2f} | {later:.2f} | {result['found']} |", flush=True
            )
        if len(times) > 1:
            ratios.append([other / own for own, other in zip(*times, strict=True)])
            print(f"| {name} | ratio | {ratios[-1][0]:.2f} | {ratios[-1][1]:.2f} | |")
    if ratios:
        first, later = map(geometric_mean, zip(*ratios, strict=True))
        print(f"| geometric mean | ratio | {first:.2f} | {later:.2f} | |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("other", nargs="?", type=Path, help="another checkout to compare with")
    parser.add_argument("--only", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--starts", type=int, default=STARTS)
    parser.add_argument("--child", choices=MODELS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        print(json.dumps(measure(arguments.child, arguments.starts)))
        return
    checkouts = {"this": Path(__file__).resolve().parent.parent}
    checkouts |= {"other": arguments.other.resolve()} if arguments.other else {}
    compare(checkouts, arguments.only, arguments.starts)


if __name__ == "__main__":
    main()
