"""A document as one HTML page, which loads nothing and runs nothing."""

from __future__ import annotations

import base64
import html

from latex2mathml.converter import convert

from fastepi.cli.report import document as d

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a; background: white;
  font: 1.05rem/1.5 Charter, Georgia, "Times New Roman", serif; overflow-wrap: break-word; }
h1 { margin-bottom: .25rem; line-height: 1.2; }
h2 { margin-top: 2.5rem; font-size: 1.25rem; border-bottom: 1px solid #ccc; break-after: avoid; }
math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", "DejaVu Math TeX Gyre",
  math; font-size: 1.08em; }
.wide { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; margin: auto; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .45rem; text-align: right; vertical-align: baseline; }
th { font-weight: normal; border-top: 1.5px solid; border-bottom: .5px solid; }
table:not(.equations) { font-size: .88rem; line-height: 1.3; border-bottom: 1.5px solid; }
.words { text-align: left; }
.long { overflow-wrap: anywhere; }
.equations td { padding: .3rem .1rem; }
.equations td + td { text-align: left; }
.equations td.continued { padding-left: 1.5em; }
.equations math { math-style: normal; }
figure { margin: 1.5rem 0; text-align: center; break-inside: avoid; }
img { max-width: 100%; }
figcaption, .caption, .source { font-size: .92rem; color: #555; }
.caption { margin: 1.5rem 0 -.5rem; text-align: center; }
.findings, .absent, .warning { padding: .6rem 1rem; background: #f4f6f8; }
.findings { padding-left: 2rem; }
.warning { background: #fdf1e3; }
pre, code { font-size: .85rem; }
pre { padding: .8rem 1rem; background: #f4f6f8; white-space: pre-wrap; }
"""
_LONGEST_WORD = 20


class _Html(str):
    """Text that is already markup. Joining or formatting it gives plain text, which is escaped."""


def html_of(document: d.Document) -> str:
    """The page."""
    head = [
        _tag("meta", charset="utf-8"),
        _Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        _Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        _tag("title", document.title),
        _tag("style", _Html(_STYLE)),
    ]
    top = _tag("header", _tag("h1", document.title), *map(_block, document.opening))
    sections: list[d.Text] = [
        ["\n", _tag("section", _tag("h2", title), *map(_block, body), id=key)]
        for key, (title, body) in document.sections.items()
    ]
    body = _tag("body", top, _tag("main", *sections))
    return "<!DOCTYPE html>\n" + _tag("html", _tag("head", *head), "\n", body, lang="en") + "\n"


def _tag(name: str, *children: d.Text, kind: str = "", **attributes: str) -> _Html:
    """An element; ``kind`` is its class."""
    given = (attributes | {"class": kind}).items()
    opening = name + "".join(f' {key}="{html.escape(x)}"' for key, x in given if x)
    closing = "" if name in ("img", "meta") else f"{_text(list(children))}</{name}>"
    return _Html(f"<{opening}>{closing}")


def _text(text: d.Text) -> str:
    match text:
        case _Html():
            return text
        case d.Math():
            return str(convert(text.latex)).replace(
                ' xmlns="http://www.w3.org/1998/Math/MathML"', ""
            )
        case d.Styled():
            return _tag(text.style, text.text)
        case d.Stack():
            return "".join(_tag("div", line) for line in text.lines)
        case list():
            return "".join(map(_text, text))
    return html.escape(text)


def _block(block: d.Block) -> d.Text:
    match block:
        case d.Paragraph():
            return _tag("p", block.text, kind=block.kind)
        case d.Bullets():
            return _tag("ul", *(_tag("li", item) for item in block.items), kind=block.kind)
        case d.Equations():
            rows = [row for left, lines in block.rows for row in _equation(left, *lines)]
            return _tag("div", _tag("table", *rows, kind="equations"), kind="wide")
        case d.Table():
            return [
                _tag("p", block.caption, kind="caption"),
                _tag("div", _table(block), kind="wide"),
            ]
        case d.Figure():  # as an image, which keeps the names inside different SVGs apart
            source = "data:image/svg+xml;base64," + base64.b64encode(block.images["svg"]).decode()
            image = _tag("img", src=source, alt=block.alternative)
            return _tag("figure", image, _tag("figcaption", block.caption))
        case d.Command():
            return _tag("pre", block.line, id=block.key)
    title, text = d.Styled("code", block.name), _tag("pre", block.text, id=block.key)
    return _tag("details", _tag("summary", title), text, open="" if block.is_folded else "open")


def _equation(left: str, first: str, *others: str) -> list[_Html]:
    rows = [[_tag("td", d.Math(left)), _tag("td", d.Math(f"{{}} = {first}"))]]
    rows += [[_tag("td"), _tag("td", d.Math(line), kind="continued")] for line in others]
    return [_tag("tr", *row) for row in rows]


def _table(table: d.Table) -> _Html:
    def cell(name: str, text: d.Text, is_ragged: bool) -> _Html:
        is_long = isinstance(text, str) and any(len(x) > _LONGEST_WORD for x in text.split())
        return _tag(name, text, kind=" ".join(["words"] * is_ragged + ["long"] * is_long))

    head, *rows = (
        _tag("tr", *(cell("td" if i else "th", *x) for x in zip(row, table.ragged, strict=True)))
        for i, row in enumerate(table.rows)
    )
    return _tag("table", _tag("thead", head), _tag("tbody", *rows))
