"""A whole vector or matrix on a command line."""

from pathlib import Path
from typing import Any

from fastepi._entries import split_entry
from fastepi._text import brief
from fastepi.errors import InputError, ModelError
from fastepi.formats.array_files import ArrayFile
from fastepi.formats.toml import parse_toml
from fastepi.model.model import Model, spec_of
from fastepi.model.tokens import names_in

_TABLES = (".csv", ".tsv", ".txt")


def array_in(model: Model, key: str, text: str) -> Any:
    """The values in ``N=1,2,3``, ``C=[[1,2],[3,4]]`` or ``C=file.csv``; None for any other text."""
    indexing, (name, subscripts) = spec_of(model).indexing, split_entry(key)
    is_one_entry = subscripts and indexing.declared.keys().isdisjoint(subscripts)
    if name not in indexing.dims or is_one_entry:
        return None
    if text.lower().endswith(_TABLES):
        return ArrayFile(Path(text), text)
    if "," not in text or (names_in(text) and not text.startswith("[")):
        return None
    if not text.startswith("["):
        return text.split(",")
    try:
        return parse_toml(f"values = {text}")["values"]
    except ModelError:
        raise InputError(f"Write {key} as a list, such as [1, 2], not {brief(text)}.") from None
