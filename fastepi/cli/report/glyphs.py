"""Characters that pdfLaTeX has no font for, such as Greek and Cyrillic text.

Each is declared in the preamble as its outline in a font of matplotlib's, so the source keeps the
user's own text and needs no language package. One that this font lacks shows as its code point.
"""

from typing import Any

from matplotlib.font_manager import findfont, get_font
from matplotlib.path import Path

from fastepi.cli import terminal

_UNITS = 1000  # to the em
_SCALE = 0.86  # brings DejaVu's small letters to the height of Computer Modern's
_MACROS = r"""\makeatletter
\newcommand{\fallback}[3]{\@ifundefined{u8:\detokenize{#1}}{\DeclareUnicodeCharacter{#2}{#3}}{}}
\DeclareRobustCommand{\outline}[2]{\mbox{\scalebox{\f@size}{\pdfliteral{q %s cm #2 f Q}}\kern#1em}}
\makeatother
"""


def declarations(text: str) -> str:
    """Lines of a preamble that let pdfLaTeX set every character of ``text``."""
    lines, absent = [], []
    for character in sorted(c for c in set(text) if not c.isascii()):
        code = f"{ord(character):04X}"
        if not (drawing := _outline(character)):
            drawing = rf"\mbox{{\tiny[U+{code}]}}\allowbreak"
            absent.append(character)
        lines.append(rf"\fallback{{{character}}}{{{code}}}{{{drawing}}}" + "\n")
    if absent:
        terminal.tell(
            f"Warning: pdflatex will show {''.join(absent[:20])} as code points. To print them, "
            r"add \setmainfont with a font that has them, and use lualatex or xelatex."
        )
    size = _SCALE / _UNITS
    return _MACROS % f"{size:.5f} 0 0 {size:.5f} 0 0" + "".join(lines) if lines else ""


def _outline(character: str) -> str:
    font = get_font(findfont("DejaVu Serif"))
    if not font.get_char_index(ord(character)):
        return ""
    font.clear()
    font.set_size(_UNITS, 72)
    advance = font.load_char(ord(character)).linearHoriAdvance / 2**16
    points, codes = font.get_path()
    steps = []
    segments: Any = Path(points, codes).iter_bezier() if len(points) else ()
    for curve, code in segments:
        ends = curve.control_points
        if code == Path.CURVE3:  # PDF has only cubic curves
            ends = [(ends[0] + 2 * ends[1]) / 3, (ends[2] + 2 * ends[1]) / 3, ends[2]]
        is_curve = code in (Path.CURVE3, Path.CURVE4)
        steps += [f"{x:.0f} {y:.0f}" for x, y in ends[-3 if is_curve else -1 :]]
        steps.append("c" if is_curve else "m" if code == Path.MOVETO else "l")
    return rf"\outline{{{_SCALE * advance / _UNITS:.3f}}}{{{' '.join(steps) or '0 0 m'}}}"
