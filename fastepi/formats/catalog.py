"""Loading models, from the catalog or from a user's file."""

import os
from dataclasses import replace
from pathlib import Path

from fastepi._files import read_bytes, text_of
from fastepi._text import brief, listed
from fastepi.algebra.limits import MAX_FILE_BYTES
from fastepi.errors import InputError, LimitError, ModelError
from fastepi.formats.files import read_declaration, with_scenario
from fastepi.formats.sbml.container import is_sbml
from fastepi.model.declaration import Declaration, revised
from fastepi.model.model import Formulas, Model, Parameters, declared
from fastepi.model.names import closest

_CATALOG = Path(__file__).parent.parent / "catalog"


def catalog_names() -> list[str]:
    """The names of the models that come with fastepi."""
    return sorted(path.stem for path in _CATALOG.glob("*.toml"))


def load(
    model: str | os.PathLike[str],
    scenario: str | None = None,
    *,
    parameters: Parameters | None = None,
    definitions: Formulas | None = None,
) -> Model:
    """A model from the catalog or from a file.

    Parameters
    ----------
    model : str or path
        A name in the catalog, such as ``"sveir"``, or the path of a TOML model file or of an
        SBML file, which may be compressed. SBML needs the extra ``fastepi[sbml]``.
    scenario : str, optional
        One of the model's named sets of changes; see `Model.scenarios`.
    parameters, definitions : dict, optional
        Further changes, made after the scenario's, as for `Model.replace`.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.load("sveir", scenario="bistable").parameters["m"]
    1.25
    >>> fe.load("sveir", definitions={"g": "gamma*arctan(I)"}).definitions["g"]
    'gamma*arctan(I)'
    """
    path = locate(model)
    data = read_bytes(path, MAX_FILE_BYTES)
    text = None if is_sbml(data) else text_of(data, path)
    try:
        if text is None:
            declaration = _from_sbml(data, path)
        else:
            declaration = read_declaration(text, path.stem, path.parent)
        result = declared(declaration) if scenario is None else None
    except (InputError, ModelError, LimitError) as error:
        kind = LimitError if isinstance(error, LimitError) else ModelError
        raise kind(f"{path}: {error}") from None
    if scenario is not None:
        declaration = with_scenario(declaration, scenario)
    if parameters is not None or definitions is not None:
        changed = revised(declaration, parameters, definitions)
        return declared(replace(changed, scenario=declaration.scenario))
    return result or declared(declaration)


def is_sbml_file(model: str | os.PathLike[str]) -> bool:
    """Whether a model comes from an SBML file. A pipe cannot be read again to tell."""
    path = locate(model)
    return path.is_file() and is_sbml(read_bytes(path, MAX_FILE_BYTES))


def _from_sbml(data: bytes, path: Path) -> Declaration:
    from fastepi.formats.sbml.reading import read_sbml

    return read_sbml(data, path.stem)


def locate(model: str | os.PathLike[str]) -> Path:
    """The file of a catalog model or of a user's; a catalog name comes first."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"Expected a model's name or the path of its file, not {brief(model)}.")
    names, path = catalog_names(), Path(os.path.expanduser(model))
    if model in names:
        return _CATALOG / f"{model}.toml"
    for candidate in (path, Path(f"{path}.toml")):
        if os.path.exists(candidate) and not os.path.isdir(candidate):
            return candidate
    if isinstance(model, str) and (plain := model.strip().lower().replace("_", "-")) in names:
        return _CATALOG / f"{plain}.toml"
    guess = closest(path.stem, names)
    raise InputError(
        f"There is no file or catalog model {os.fspath(model)[:200]!r}."
        + (f" Did you mean {guess!r}?" if guess else "")
        + f" The catalog has {listed(names)}."
    )
