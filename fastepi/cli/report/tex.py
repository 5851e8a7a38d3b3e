"""A document as a LaTeX article, with the files that go beside it."""

from __future__ import annotations

import re
import unicodedata

from fastepi.cli.report import document as d
from fastepi.cli.report.glyphs import declarations

MAIN_FILE, FIRST_LINE = (
    "report.tex",
    "% Written by fastepi report, which replaces it when run again.",
)

_PREAMBLE = r"""
\documentclass[11pt,a4paper]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,amssymb,array,booktabs,float,graphicx,iftex,longtable}
\ifPDFTeX
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
%s\else
\usepackage{fontspec}
\fi
\allowdisplaybreaks
\setlength{\emergencystretch}{4em}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\setlength{\LTcapwidth}{\textwidth}
\setcounter{MaxMatrixCols}{30}
\begin{document}
"""
_ESCAPES = {c: f"\\{c}" for c in "#$%&_{}"} | {c: f"{{{c}}}" for c in "[]*<>|"}
_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_ESCAPES |= {"`": r"\textasciigrave{}", '"': r"\textquotedbl{}"}
_STYLES = {"strong": r"\textbf", "code": r"\texttt"}
_KINDS = {"source": r"\small", "absent": r"\itshape", "warning": r"\bfseries"}
_LONGEST_WORD, _PIECE = 13, 6  # characters; a longer word may be broken into such pieces
# TeX hyphenates a word only after a space.
_CELL_START = r"\arraybackslash\leavevmode\nobreak\hspace{0pt}"
_MOST_LINES_UNBROKEN = 30  # half a page
_PAGE_INCHES, _FIGURE_SCALE = 6.3, 0.75


def files_of(document: d.Document) -> dict[str, bytes]:
    """The contents of each file, by name."""
    blocks = [block for _, body in document.sections.values() for block in body]
    files = {_file(x): x.images["pdf"] for x in blocks if isinstance(x, d.Figure)}
    files |= {
        x.name: x.text.encode(errors="replace") for x in blocks if isinstance(x, d.Attachment)
    }
    parts = [rf"\section{{{_text(document.title)}}}", *map(_block, document.opening)]
    for title, body in document.sections.values():
        parts += [rf"\subsection{{{_text(title)}}}", *map(_block, body)]
    # A display belongs to the paragraph before it.
    text = "\n\n".join(parts).replace("\n\n\\begin{align*}", "\n\\begin{align*}")
    whole = f"{FIRST_LINE}{_PREAMBLE % declarations(text)}\n{text}\n\n\\end{{document}}\n"
    return files | {MAIN_FILE: whole.encode()}


def _file(figure: d.Figure) -> str:
    return f"report-{figure.name}.pdf"


def _escaped(text: str) -> str:
    """Text in which nothing is a command or a ligature, and no word is too long for a line."""

    def word(match: re.Match[str]) -> str:
        letters = [_ESCAPES.get(c, c) for c in match[0]]
        is_hyphenated = match[0].isascii() and re.fullmatch(r"[A-Za-z-]{,24}\W?", match[0])
        if len(letters) > _LONGEST_WORD and not is_hyphenated:
            letters[_PIECE::_PIECE] = [rf"\allowbreak{{}}{c}" for c in letters[_PIECE::_PIECE]]
        return re.sub(r"([-,'])(?=\1)", r"\1{}", "".join(letters))

    return re.sub(r"\S+", word, _printable(unicodedata.normalize("NFC", text)))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _math(latex: str) -> str:
    return re.sub(r"[^\x00-\x7f]+", r"\\text{\g<0>}", latex).replace(r" \\ ", r" \\[1ex] ")


def _text(text: d.Text) -> str:
    match text:
        case d.Math():
            return f"\\({_math(text.latex)}\\)"
        case d.Styled():
            escaped = _escaped(text.text).replace("'", r"\textquotesingle{}")
            return f"{_STYLES[text.style]}{{{escaped}}}"
        case d.Stack():
            return r"\par ".join(map(_text, text.lines))
        case list():
            return "".join(map(_text, text))
    return _escaped(text)


def _within(name: str, *lines: str, options: str = "") -> str:
    return "\n".join([rf"\begin{{{name}}}{options}", *lines, rf"\end{{{name}}}"])


def _block(block: d.Block) -> str:
    match block:
        case d.Paragraph():
            text = _text(block.text)
            return rf"{{{_KINDS[block.kind]} {text}\par}}" if block.kind else text
        case d.Bullets():
            return _within("itemize", *(rf"\item {_text(item)}" for item in block.items))
        case d.Equations():
            rows = [
                f"{_math(left)} &= " + " \\\\\n&\\qquad ".join(map(_math, lines))
                for left, lines in block.rows
            ]
            return _within("align*", " \\\\\n".join(rows))
        case d.Table():
            return _table(block)
        case d.Figure():
            width = min(_FIGURE_SCALE * block.inches / _PAGE_INCHES, 1)
            size = rf"width={width:.2f}\linewidth,height=0.7\textheight,keepaspectratio"
            lines = rf"\includegraphics[{size}]{{{_file(block)}}}", _caption(block.caption)
            return _within("figure", r"\centering", *lines, options="[H]")
        case d.Command():
            # The comment is there to be copied, since the printed line may be broken.
            printed = r"\small " + _text(d.Styled("code", block.line))
            return _within("flushleft", f"% {_printable(block.line)}", printed)
    return _text(["The file is ", d.Styled("code", block.name), ", beside this document's source."])


def _caption(text: d.Text) -> str:
    """With an empty short form, so that no user's text is written to a list and read again."""
    return rf"\caption[]{{{_text(text)}}}"


def _table(table: d.Table) -> str:
    sides = [r"\raggedright" if is_ragged else r"\raggedleft" for is_ragged in table.ragged]
    columns = "".join(
        rf">{{{side}{_CELL_START}}}p{{{width:.1f}em}}"
        for side, width in zip(sides, table.widths, strict=True)
    )
    header, *rows = (" & ".join(map(_text, row)) + r" \\" for row in table.rows)
    head, caption = [r"\toprule", header, r"\midrule"], _caption(table.caption)
    layout = f"{{@{{}}{columns}@{{}}}}"
    setup = rf"\footnotesize\setlength{{\tabcolsep}}{{{d.COLUMN_GAP / 2}em}}"
    if d.height_of(table) <= _MOST_LINES_UNBROKEN:
        grid = _within("tabular", *head, *rows, r"\bottomrule", options=layout)
        return _within("table", rf"\centering{setup}", caption, r"\medskip", grid, options="[H]")
    lines = [caption + r" \\", *head, r"\endfirsthead", *head, r"\endhead"]
    lines += [r"\bottomrule", r"\endlastfoot", *rows]
    return f"{{{setup}\n{_within('longtable', *lines, options=layout)}}}"
