"""LaTeX for names and expressions, with terms in the order in which they were written."""

import math
import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction

from fastepi._entries import split_entry, unquoted
from fastepi.algebra.graph import ONE, ZERO, Expr, fold
from fastepi.model.names import GREEK, canonical

_LONGEST = 4_000  # characters; about a page
_COMPARISON, _SUM, _SIGN, _PRODUCT, _POWER, _ATOM = range(6)
_RELATIONS = {"lt": "<", "le": r"\le", "eq": "="}
_OPERATORS = {
    f: f"\\{f}" for f in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max")
}
_OPERATORS |= {"log": r"\ln", "asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan"}
_OPERATORS |= {"search": r"\mathrm{piece}", "gather": r"\mathrm{table}"}

_COMMANDS = {word: f"\\{word}" for word in GREEK.values() if word.islower() and word != "omicron"}
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_COMMANDS |= {word: f"\\{word}" for word in _CAPITALS.split()}
_COMMANDS |= {letter: _COMMANDS[word] for letter, word in GREEK.items() if word in _COMMANDS}
_SUBSCRIPT_LETTERS = re.compile(r"(?<=[^\W\d_₀-₉])[ₐ-ₜᵢ-ᵪⱼ]+")
_IN_SUBSCRIPTS = {sign: sign for sign in "+-/<>=.,()[]"} | {"%": r"\bmod ", "*": r"\cdot "}
_IN_SUBSCRIPTS |= {"–": "-", "−": "-", "≥": r"\ge ", "≤": r"\le "}
_SUBSCRIPTED = re.compile(r"([^\W\d_]+)_?(.*)")
_SUPERSCRIPT = re.compile(r"(?P<stem>.+?)(?P<mark>_?star|_?prime|\*+|['′ʹʼ]+)(?P<rest>_.+)?")
_SPELLED_ACCENT = re.compile(
    r"(?P<stem>[^_].*?)(?P<gap>_?)(?P<accent>hat|bar|tilde)(?P<rest>(?:[_\d].*)?)"
)
_MARKED = re.compile("(.?)([\u0300-\u036f]*)(.*)", re.DOTALL)
_MARKS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar", "\u0307": "dot"}
_MARKS |= {"\u0308": "ddot", "\u030c": "check", "\u0306": "breve", "\u0301": "acute"}


def latex_name(name: str) -> str:
    r"""A name as LaTeX: ``delta0`` is ``\delta_{0}``. No character of it can act as markup."""
    name, subscripts = split_entry(name)
    plain, above = _without_superscript(canonical(_SUBSCRIPT_LETTERS.sub(r"_\g<0>", name)))
    base, below = _base_and_subscripts(plain)
    below += map(_subscript, subscripts)
    lowered = f"_{{{','.join(below)}}}" if below else ""
    return f"{{{base}}}{lowered}^{{{above}}}" if above else base + lowered


def _without_superscript(name: str) -> tuple[str, str]:
    """``I*``, ``I_star`` and ``beta_prime`` as a name and what stands above it."""
    if not (match := _SUPERSCRIPT.fullmatch(name)):
        return name, ""
    stem, mark, rest = match["stem"], match["mark"], match["rest"] or ""
    if mark.isascii() and mark.isalpha() and not (_is_letter(stem) or stem[-1].isdigit()):
        return name, ""  # a word that only ends like that
    primes = r"\prime" * (1 if "prime" in mark else len(mark))
    return stem + rest, "*" if "*" in mark or "star" in mark else primes


def _base_and_subscripts(name: str) -> tuple[str, list[str]]:
    name, accents = _without_accents(name)
    match = _SUBSCRIPTED.fullmatch(name)
    stem, subscript = match.groups() if match and (match[2] or name[-1] != "_") else (name, "")
    if stem.isalpha() and len(stem) > 1 and stem[0] in _COMMANDS and not subscript:
        stem, subscript = stem[0], stem[1:]
    base = _word(stem)
    for accent in accents:
        base = f"\\{accent}{{{base}}}"
    return base, [*map(_word, subscript.split("_"))] if subscript else []


def _without_accents(name: str) -> tuple[str, list[str]]:
    """``beta_hat``, ``xbar`` and a letter with a combining mark, as a name and its accents."""
    letter, marks, rest = _MARKED.fullmatch(unicodedata.normalize("NFD", name)).groups()  # type: ignore[union-attr]
    is_symbol = letter in _COMMANDS or (letter.isascii() and not rest[:1].isalpha())
    if marks and is_symbol and set(marks) <= _MARKS.keys():
        return letter + canonical(rest), [_MARKS[mark] for mark in marks]
    match = _SPELLED_ACCENT.fullmatch(name)
    if match and (match["gap"] or _is_letter(match["stem"]) or match["stem"][-1].isdigit()):
        return match["stem"] + match["rest"], [match["accent"]]
    return name, []


def _is_letter(word: str) -> bool:
    return len(word) == 1 or word in _COMMANDS


def _subscript(text: str) -> str:
    """An index, arithmetic on indices, or a label."""
    pieces = re.findall(r"[^\W\d_]+(?: [^\W\d_]+)*|\d+|\S", unquoted(text))
    return "".join(
        _IN_SUBSCRIPTS.get(piece)
        or r"\,".join(
            f"{{{x}}}" if x in _COMMANDS.values() else x for x in map(_word, piece.split())
        )
        for piece in pieces
    )


def _word(word: str) -> str:
    if word in _COMMANDS:
        return _COMMANDS[word]
    safe = "".join(c if c.isalnum() else r"\_" if c == "_" else "?" for c in word)
    is_plain = word.isascii() and word.isalnum() and (len(word) == 1 or word.isdigit())
    return safe if is_plain else f"\\mathrm{{{safe}}}"


Typeset = tuple[str, int]
# The indices and the term of each symbol that stands for a sum.
Sums = dict[Expr, tuple[Sequence[str], Expr]]


def typeset(root: Expr, is_condition: bool = False, sums: Sums | None = None) -> str:
    """``root`` as LaTeX; what would run to pages is replaced by dots."""
    whole = _typeset(root, sums or {})
    return whole[0] if is_condition else _value(whole, _SUM)


def _typeset(root: Expr, sums: Sums) -> Typeset:
    ends_in_sum = set(sums)

    def visit(node: Expr, args: list[Typeset]) -> Typeset:
        if node in sums:
            indices, term = sums[node]
            below = ",".join(map(latex_name, indices))
            return rf"\sum_{{{below}}} {_value(_typeset(term, sums), _PRODUCT)}", _PRODUCT
        if node.op in ("mul", "neg") and node.args[-1] in ends_in_sum:
            ends_in_sum.add(node)
        if node.op == "mul" and node.args[0] in ends_in_sum:  # or the sum would take in the factor
            args = [(_value(args[0], _ATOM), _ATOM), args[1]]
        text, level = _node(node, args)
        if len(text) <= _LONGEST:
            return text, level
        if level == _SUM and len(args[0][0]) <= _LONGEST + 20:
            return args[0][0].removesuffix(r" + \cdots") + r" + \cdots", _SUM
        return r"\cdots", _ATOM

    return fold([root], visit)[0]


def _value(part: Typeset, least: int) -> str:
    """``part`` where something of level ``least`` is needed; a condition counts as 1 or 0."""
    text, level = part
    if level == _COMPARISON:
        return rf"\left[{text}\right]"
    return text if level >= least else rf"\left({text}\right)"


def _node(node: Expr, args: list[Typeset]) -> Typeset:
    if not args:
        return (latex_name(node.value), _ATOM) if node.op == "symbol" else _number(node.value)
    a, b = args[0], args[-1]
    first, last = _value(a, _SUM), _value(b, _SUM)
    match node.op:
        case "add" | "sub":
            keeps_sum = node.op == "add" and not last.startswith("-")
            sign = "+" if node.op == "add" else "-"
            return f"{first} {sign} {last if keeps_sum else _value(b, _PRODUCT)}", _SUM
        case "mul":
            right = _value(b, _PRODUCT)
            dot = r" \cdot " if right[0].isdigit() or node.args[1].op == "const" else r"\, "
            dot = r"\, " if right == r"\pi" else dot
            return _value(a, _SIGN) + dot + right, _SIGN if a[1] == _SIGN else _PRODUCT
        case "div":
            return rf"\frac{{{first}}}{{{last}}}", _PRODUCT
        case "neg":
            return f"-{_value(a, _PRODUCT)}", _SIGN
        case "pow":
            return f"{{{_value(a, _ATOM)}}}^{{{last}}}", _POWER
        case "sqrt":
            return rf"\sqrt{{{first}}}", _POWER
        case "abs":
            return rf"\left|{first}\right|", _ATOM
        case "floor":
            return rf"\left\lfloor {first}\right\rfloor", _ATOM
        case "lt" | "le" | "eq":
            return f"{first} {_RELATIONS[node.op]} {last}", _COMPARISON
        case "select":
            return _choice(node, args)
    name = _OPERATORS.get(node.op, rf"\mathrm{{{node.op}}}")
    return rf"{name}\left({', '.join(_value(arg, _SUM) for arg in args)}\right)", _POWER


def _choice(node: Expr, args: list[Typeset]) -> Typeset:
    text, level = args[0]
    condition = text if level == _COMPARISON else rf"{text} \ne 0"
    if node.args[2] is ZERO and args[1][1] == _COMPARISON:
        return rf"\left({condition}\right) \wedge \left({args[1][0]}\right)", _COMPARISON
    if node.args[1] is ONE and args[2][1] == _COMPARISON:
        return rf"\left({condition}\right) \vee \left({args[2][0]}\right)", _COMPARISON
    cases = (
        rf"{_value(args[1], _SUM)} & {condition} \\ {_value(args[2], _SUM)} & \text{{otherwise}}"
    )
    return rf"\begin{{cases}} {cases} \end{{cases}}", _SUM


def _number(value: float) -> Typeset:
    size, sign = abs(value), "-" if value < 0 else ""
    if not math.isfinite(size):
        return sign + (r"\infty" if size > 0 else r"\mathrm{NaN}"), _SIGN if sign else _ATOM
    digits, _, exponent = f"{size:.10g}".partition("e")
    text, level = digits, _ATOM
    if exponent:
        factor = "" if digits == "1" else rf"{digits} \times "
        text, level = f"{factor}10^{{{int(exponent)}}}", _PRODUCT
    if not math.isclose(float(f"{size:.10g}"), size, rel_tol=5e-16):
        for unit, name in ((1.0, ""), (math.pi, r"\pi")):
            ratio = Fraction(size / unit).limit_denominator(30_000)
            if ratio.numerator <= 1000 and math.isclose(ratio * unit, size, rel_tol=5e-16):
                top = name if name and ratio.numerator == 1 else f"{ratio.numerator}{name}"
                text = top if ratio.denominator == 1 else rf"\frac{{{top}}}{{{ratio.denominator}}}"
                level = _ATOM if text == name else _PRODUCT
    return sign + text, _SIGN if sign else level
