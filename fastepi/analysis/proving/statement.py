"""A checked certificate in words and in LaTeX. Nothing is said that the checker has not checked."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from fastepi._text import QUOTED_DIGITS, listed, range_text, state_text, with_infection
from fastepi.algebra.graph import Expr, symbol
from fastepi.checker import NAME, NUMBER, Accepted, Certificate, starred
from fastepi.errors import FastepiError
from fastepi.model.parser import Scope
from fastepi.model.typesetting import latex_name, typeset

FUNCTION_LETTERS = ("W", "L", "U", "G", "Z")
_MOST_BOUNDS, _MOST_PARAMETERS = 6, 30


def theorem(certificate: Certificate, accepted: Accepted) -> str:
    """What is proved. It gives the parameters, since they need not be the named scenario's."""
    values = [f"{name} = {text}" for name, text in certificate.parameters.items()]
    given = f" The parameters are {listed(values, _MOST_PARAMETERS)}." if values else ""
    return _claim(certificate, accepted) + given


def _claim(certificate: Certificate, accepted: Accepted) -> str:
    states, infected, box = list(certificate.equations), certificate.infected, certificate.box
    spans = [accepted.enclosure[x] for x in infected]
    is_endemic, is_empty = any(low > 0 for low, _ in spans), not any(map(any, spans))
    is_free = is_empty if spans and (is_endemic or is_empty) else None
    noun = with_infection("equilibrium", is_free)
    signed = (
        "all states" if {*certificate.nonnegative} == {*states} else listed(certificate.nonnegative)
    )
    region = listed([*certificate.region, *[f"{signed} >= 0"] * bool(signed)], _MOST_BOUNDS)
    conditions = [f"{x} > 0" for x in certificate.positive]
    conditions += [f"some infection ({' + '.join(infected)} > 0)"] * accepted.needs_infection
    conditions += ["no denominator at zero"] * bool(certificate.floors)
    starts = f"every start in it{' with ' * bool(conditions)}{' and '.join(conditions)}"
    if not box:
        place = state_text(states, list(accepted.centre.values()), digits=QUOTED_DIGITS)
        return (
            f"In {certificate.name}, no solution leaves the region {region}, and {starts} "
            f"converges to the {noun} {place}, which is stable within the region."
        )
    ranges = " and ".join(f"{p} from {low} to {high}" for p, (low, high) in box.items())
    ends = listed([f"{x} {range_text(*accepted.enclosure[x])}" for x in states], 2 * _MOST_BOUNDS)
    return (
        f"In {certificate.name}, for every {ranges}, no solution leaves the region {region}, and "
        f"{starts} converges to one {noun}, which is stable within the region. "
        f"It lies within about {ends}."
    )


def function_letter(certificate: Mapping[str, Any]) -> str:
    """What to call the Lyapunov function: W, unless the model has its own, as water models do."""
    parts = ("equations", "definitions", "parameters", "box")
    taken = {name.partition("[")[0] for part in parts for name in certificate.get(part, ())}
    return next((letter for letter in FUNCTION_LETTERS if letter not in taken), "Lyapunov")


def argument(certificate: Certificate) -> str:
    """How it is proved."""
    bounds = [*certificate.floors, *(bound for group in certificate.traps for bound in group)]
    rest = [x for x in certificate.equations if x not in certificate.core]
    letter = function_letter(certificate.to_dict())
    text = f"The function {letter}"
    if bounds:
        met = listed(bounds, _MOST_BOUNDS)
        text = f"Every solution comes to have {met}, and from then on {letter}"
    if not rest:
        return f"{text} strictly decreases along solutions, away from the equilibrium."
    return (
        f"{text} strictly decreases while any of {listed(certificate.core)} is away from the "
        f"equilibrium. Then {listed(rest)} follow{'s' * (len(rest) == 1)} by linear equations."
    )


def latex_of(certificate: Certificate) -> str:
    """The certificate's function, as LaTeX."""
    stars = {starred(x): f"{x}*" for x in certificate.equations}
    values: dict[str, Expr] = {}
    integrals: list[str] = []

    def placeholder(match: re.Match[str]) -> str:
        """A name that the parser takes, whatever the certificate's is."""
        if match["name"] is None or match["call"]:
            return match[0]
        values[key := f"v{len(values)}"] = symbol(stars.get(match["name"], match["name"]))
        return key

    def integral(integrand: Expr, variable: Expr, lower: Expr, upper: Expr) -> Expr:
        parts = map(typeset, (lower, upper, integrand, variable))
        integrals.append(r"\int_{{{}}}^{{{}}} \left({}\right) d{}".format(*parts))
        return symbol(f"integral{len(integrals)}")

    pattern = rf"{NUMBER}|(?P<name>{NAME})(?P<call>\s*\()?"
    text = re.sub(pattern, placeholder, certificate.function)
    with suppress(FastepiError):
        found = typeset(Scope(values, (), {"integral": integral}).parse(text, "the function"))
        for number, written in enumerate(integrals, 1):
            found = found.replace(latex_name(f"integral{number}"), written)
        return found
    return r"\cdots"


def as_prose(text: str) -> str:
    """``text`` with nothing in it that LaTeX, Markdown or HTML would act on."""
    plain = text.replace("<=", "≤").replace(">=", "≥").replace("*", "·").replace("<", "＜")
    return re.sub(r"[\\{}$&#%_^~`\[\]]", lambda m: chr(ord(m[0]) + 0xFEE0), plain)
