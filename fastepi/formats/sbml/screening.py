"""A first pass over the XML, so that libSBML sees only what is safe and bears on the mathematics.

libSBML expands entities and recurses without limit. So a file that declares an entity or names
a DTD is refused before anything is expanded or fetched, and so is one that is nested too deeply.
Notes, annotations and drawings are cut out: faults in them are common, and change no result.
"""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from fastepi._text import brief
from fastepi.algebra.limits import MAX_NODES, check_nodes
from fastepi.errors import LimitError, ModelError

# libSBML makes a sum of n terms a tree of depth n. This keeps it well within a thread's stack.
_DEEPEST = 3000
_MOST_IDS = 20_000  # libSBML's lists are slow to search
_ELEMENTS_PER_OPERATION = 2  # <apply> and its operator
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DRAWINGS = ("layout", "render", "groups")
_PACKAGES = {
    "arrays": "arrays",
    "comp": "hierarchical models",
    "distrib": "random distributions",
    "dyn": "dynamic structures",
    "fbc": "flux balance",
    "multi": "multistate species",
    "qual": "qualitative models",
    "spatial": "spatial processes",
}
_FUNCTION_MEANINGS = "http://sbml.org/annotations/"


@dataclass
class Screened:
    """The ``xml`` that is left, on its old lines, and what the annotations said that matters.

    ``meanings`` has the address that defines each function whose body is only a stand-in.
    """

    xml: str = ""
    root_line: int = 0
    meanings: dict[str, str] = field(default_factory=dict)
    publications: list[str] = field(default_factory=list)


def screened(text: str) -> Screened:
    """What libSBML may read of ``text``; or an error that says why it may not."""
    # The text is decoded already, so the encoding that it declares no longer holds.
    declared = _DECLARATION.match(text)
    if declared:
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    return _Screen(text.encode(errors="replace")).run()


@dataclass
class _Open:
    name: str
    id: str
    start: int
    children: int = 0
    depth_below: int = 0


class _Screen:
    def __init__(self, data: bytes) -> None:
        self.data, self.found = data, Screened()
        self.path: list[_Open] = []
        self.cuts: list[tuple[int, int]] = []
        self.cutting: _Open | None = None
        self.elements = self.ids = 0
        self.optional: set[str] = set()
        self.parser = parser = expat.ParserCreate("utf-8", " ")
        parser.StartDoctypeDeclHandler = self.doctype
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end

    def run(self) -> Screened:
        try:
            self.parser.Parse(self.data, True)
        except expat.ExpatError as error:
            problem = expat.ErrorString(error.code)
            raise ModelError(f"Line {error.lineno} is not valid XML: {problem}.") from None
        kept, position = [], 0
        for start, end in self.cuts:
            kept += [self.data[position:start], b"\n" * self.data.count(b"\n", start, end)]
            position = end
        body = b"".join([*kept, self.data[position:]]).decode()
        self.found.xml = f'<?xml version="1.0" encoding="UTF-8"?>{body}'
        return self.found

    def doctype(self, _: str, system: str | None, public: str | None, has_subset: int) -> None:
        if system or public or has_subset:
            raise ModelError(
                "The file has a DOCTYPE with entities or an external DTD. SBML uses neither, and "
                "they are never loaded or expanded. Remove the DOCTYPE."
            )

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        space, _, name = tag.rpartition(" ")
        element = _Open(name, attributes.get("id", ""), self.parser.CurrentByteIndex)
        if not self.path:
            self.root(name, attributes)
        elif self.cutting:
            self.annotation(space, attributes)
        elif name in ("notes", "annotation", "annotation-xml", "message") or space in self.optional:
            self.cutting = element
        else:
            self.measure(element, self.path[-1])
            _refuse_package(space, is_required=False)
        self.path.append(element)

    def end(self, _: str) -> None:
        element = self.path.pop()
        if element is self.cutting:
            # Expat is after an empty element, but before an end tag.
            end = self.parser.CurrentByteIndex
            if element.children or self.data[end - 2 : end] != b"/>":
                end = self.data.index(b">", end) + 1
            self.cuts.append((element.start, end))
            self.cutting = None
        elif self.path and not self.cutting:
            self.limit_depth(element, self.path[-1])

    def root(self, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            raise ModelError(f"This is XML but not SBML: it starts with {brief(name)}, not 'sbml'.")
        self.found.root_line = self.parser.CurrentLineNumber
        for key, value in attributes.items():
            space, _, attribute = key.rpartition(" ")
            if space and attribute == "required":
                _refuse_package(space, value.strip() in ("true", "1"))
                self.optional |= {space} if _PACKAGE.fullmatch(space) else set()

    def measure(self, element: _Open, parent: _Open) -> None:
        self.elements += 1
        if self.elements > MAX_NODES:
            check_nodes(self.elements // _ELEMENTS_PER_OPERATION)
        parent.children += 1
        self.ids += bool(element.id)
        if self.ids > _MOST_IDS:
            raise LimitError(f"The model is too large: the limit is {_MOST_IDS:,} ids.")

    def limit_depth(self, element: _Open, parent: _Open) -> None:
        levels = element.children if element.name in ("apply", "piecewise") else 1
        parent.depth_below = max(parent.depth_below, element.depth_below + levels)
        if parent.depth_below > _DEEPEST:
            raise LimitError(
                f"The formula at line {self.parser.CurrentLineNumber} is too long or too deeply "
                f"nested: the limit is {_DEEPEST:,} terms and operators around any one of them."
            )

    def annotation(self, space: str, attributes: dict[str, str]) -> None:
        self.path[-1].children += 1
        owner = self.path[-2] if len(self.path) > 1 else self.path[-1]
        if space.startswith(_FUNCTION_MEANINGS) and owner.name == "functionDefinition":
            self.found.meanings[owner.id] = attributes.get("definition", "")
        is_of_model = [above.name for above in self.path[1:3]] == ["model", "annotation"]
        if is_of_model and owner.name == "isDescribedBy":
            self.found.publications += [v for k, v in attributes.items() if k.endswith("resource")]


def _refuse_package(space: str, is_required: bool) -> None:
    match = _PACKAGE.fullmatch(space)
    name = match[1] if match else space
    # Flux balance calls itself optional, but its reactions have no rates without it.
    if name not in _DRAWINGS and (is_required or name in _PACKAGES):
        purpose = f" ({_PACKAGES[name]})" if name in _PACKAGES else ""
        advice = " Flatten the model first, as libSBML and COPASI can." * (name == "comp")
        raise ModelError(
            f"The SBML package {brief(name)}{purpose} changes the mathematics, and is not "
            f"supported.{advice}"
        )
