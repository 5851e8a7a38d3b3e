"""Writing TOML, and reading it as people type it: with Greek keys, curly quotes, bare fractions."""

import json
import re
import tomllib
from typing import Any

from fastepi.algebra.printing import number_text
from fastepi.errors import LimitError, ModelError

_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_ZERO_WIDTH = re.compile("[\u200b-\u200f\u2060\ufeff]")
_CURLY_QUOTES = str.maketrans("“”„‟«»‘’", '""""""\'\'')
_LINE_NUMBER = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_HEADER = re.compile(r"\s*(\[\[?)([^\[\]\"'#,=]+)(\]\]?\s*(?:#.*)?)")
_INLINE_KEY = re.compile(
    r"\"(?:[^\"\\]|\\.)*\"|'[^']*'|(?<=[{,])(\s*[^\s\"'=,{}\[\]]+(?:\[[^\[\]\"]*\])?\s*)(?==)"
)
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_LONGEST_MENDED_LINE = 10_000  # nobody types a longer one, and mending it would be slow
# tomllib takes quadratic time over a key with very many dots.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){32}""")


def parse_toml(text: str) -> dict[str, Any]:
    """The contents of ``text``. Valid TOML is read as it is; other lines are mended if clear."""
    if _DEEP_KEY.search(text):
        raise LimitError("The file's tables are nested too deeply.")
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError:
        pass
    try:
        return _loads(_mended(text))
    except tomllib.TOMLDecodeError as error:
        raise ModelError(_explained(str(error), text)) from None


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise LimitError("The file's lists or tables are nested too deeply.") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise LimitError("A number in the file has too many digits.") from None


def _is_valid(line: str) -> bool:
    try:
        _loads(line)
    except tomllib.TOMLDecodeError:
        return False
    return True


def _mended(text: str) -> str:
    lines, in_long_string = [], False
    for line in _ZERO_WIDTH.sub("", _ODD_SPACES.sub(" ", text)).split("\n"):
        toggles = (line.count('"""') + line.count("'''")) % 2 == 1
        is_kept = in_long_string or len(line) > _LONGEST_MENDED_LINE or _is_valid(line)
        lines.append(line if is_kept else _mended_line(line, toggles))
        in_long_string ^= toggles
    return "\n".join(lines)


def _mended_line(line: str, opens_string: bool) -> str:
    if line.startswith("```"):
        return ""
    if header := _HEADER.fullmatch(line):
        return header[1] + _quoted_key(header[2]) + header[3]
    key, equals, value = line.partition("=")
    if not equals or key.strip()[:1] in ("{", "[", '"', "'", "“", "‘"):
        return _with_inline_keys(line.translate(_CURLY_QUOTES))
    key, value = _quoted_key(key), value.strip()
    if opens_string or _is_valid(f"{key} = {value}"):
        return f"{key} = {value}"
    value = value.translate(_CURLY_QUOTES)
    if value[:1] in ("[", "{", '"', "'"):
        return f"{key} = {_with_inline_keys(value)}"
    bare = value.partition("#")[0].strip()
    return f"{key} = {json.dumps(bare, ensure_ascii=False) if bare else ''}"


def _quoted_key(key: str) -> str:
    if key.rstrip().endswith("]"):  # the subscripts may hold dots and quotes
        return json.dumps(key.strip(), ensure_ascii=False)
    if '"' in key:
        return key
    return ".".join(json.dumps(part.strip(), ensure_ascii=False) for part in key.split("."))


def _with_inline_keys(text: str) -> str:
    return _INLINE_KEY.sub(lambda match: _quoted_key(match[1]) if match[1] else match[0], text)


def _explained(message: str, text: str) -> str:
    """tomllib's message with the line quoted. Before Python 3.14 it gives no line but in words."""
    lines = text.rstrip("\n").split("\n")
    match = _LINE_NUMBER.search(message)
    number = min(int(match[1]), len(lines)) if match and match[1] else len(lines)
    problem = _LINE_NUMBER.sub("", message)
    if "overwrite" in problem or "twice" in problem:
        problem = "this name is given twice"
    line = "".join(c if c.isprintable() else " " for c in lines[number - 1].strip()[:200])
    return f"Line {number} is not valid TOML: {problem[:1].lower()}{problem[1:]}.\n    {line}"


def toml_text(contents: dict[str, Any]) -> str:
    """The text of a model file with these ``contents``."""
    top: dict[str, Any] = {}
    sections = [("", top)]
    for key, value in contents.items():
        if key == "scenarios":
            sections += [(f"[scenarios.{_key(name)}]\n", table) for name, table in value.items()]
        elif key in ("flows", "jumps"):
            sections += [(f"[[{key}]]\n", table) for table in value]
        elif isinstance(value, dict):
            sections.append((f"[{key}]\n", value))
        else:
            top[key] = value
    return "\n".join(
        header + "".join(f"{_key(key)} = {_in_rows(value)}\n" for key, value in table.items())
        for header, table in sections
    )


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _toml(key)


def _in_rows(value: Any) -> str:
    """A matrix has a line for each row."""
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        return "[\n" + "".join(f"    {_toml(row)},\n" for row in value) + "]"
    return _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return number_text(value)
