"""Small SBML files for the tests, with formulas in libSBML's infix notation."""

import libsbml

import fastepi as fe

CORE = "http://www.sbml.org/sbml/level3/version2/core"


def math(formula):
    tree = libsbml.parseL3Formula(str(formula))
    assert tree is not None, libsbml.getLastParseL3Error()
    return libsbml.writeMathMLToString(tree).partition("?>")[2]


def compartment(id, size=1):
    return "Compartments", f'<compartment id="{id}" size="{size}" constant="false"/>'


def species(id, start, given="Concentration", place="town", amount=False, boundary=False, more=""):
    return "Species", (
        f'<species id="{id}" compartment="{place}" initial{given}="{start}" constant="false" '
        f'hasOnlySubstanceUnits="{int(amount)}" boundaryCondition="{int(boundary)}" {more}/>'
    )


def parameters(**values):
    given = {id: "" if x is None else f'value="{x}"' for id, x in values.items()}
    items = (f'<parameter id="{id}" {value} constant="false"/>' for id, value in given.items())
    return "Parameters", "".join(items)


def function(id, formula, annotation=""):
    body = f"<annotation>{annotation}</annotation>{math(formula)}"
    return "FunctionDefinitions", f'<functionDefinition id="{id}">{body}</functionDefinition>'


def initial(id, formula):
    body = math(formula)
    return "InitialAssignments", f'<initialAssignment symbol="{id}">{body}</initialAssignment>'


def rule(id, formula):
    return "Rules", f'<assignmentRule variable="{id}">{math(formula)}</assignmentRule>'


def rate(id, formula):
    return "Rules", f'<rateRule variable="{id}">{math(formula)}</rateRule>'


def reaction(id, reactants, products, law, **local):
    def side(kind, counts):
        items = (
            f'<speciesReference species="{name}" stoichiometry="{count}" constant="true"/>'
            for name, count in counts.items()
        )
        return f"<listOf{kind}>{''.join(items)}</listOf{kind}>"

    own = "".join(f'<localParameter id="{name}" value="{x}"/>' for name, x in local.items())
    return "Reactions", (
        f'<reaction id="{id}" reversible="false">{side("Reactants", reactants)}'
        f"{side('Products', products)}<kineticLaw>{math(law)}"
        f"<listOfLocalParameters>{own}</listOfLocalParameters></kineticLaw></reaction>"
    )


def event(when, changes, held=True, persistent=True, noted=True, **timing):
    """``held`` is initialValue, ``noted`` useValuesFromTriggerTime; also a delay or priority."""
    assignments = "".join(
        f'<eventAssignment variable="{name}">{math(new)}</eventAssignment>'
        for name, new in changes.items()
    )
    return "Events", (
        f'<event useValuesFromTriggerTime="{int(noted)}"><trigger initialValue="{int(held)}" '
        f'persistent="{int(persistent)}">{math(when)}</trigger>'
        + "".join(f"<{tag}>{math(formula)}</{tag}>" for tag, formula in timing.items())
        + f"<listOfEventAssignments>{assignments}</listOfEventAssignments></event>"
    )


def document(*parts, root=""):
    lists = {}
    for kind, text in parts:
        lists[kind] = lists.get(kind, "") + text + "\n"
    body = "".join(f"<listOf{kind}>\n{text}</listOf{kind}>\n" for kind, text in lists.items())
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml xmlns="{CORE}" level="3" version="2" '
        f'{root}>\n<model id="example">\n{body}</model>\n</sbml>\n'
    )


def load(folder, *parts):
    """The model of these parts, or of one whole file."""
    contents = parts[0] if isinstance(parts[0], str | bytes) else document(*parts)
    path = folder / "model.xml"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return fe.load(path)


SIR = (
    compartment("town", 2),
    *(species(id, start) for id, start in (("S", 990), ("I", 10), ("R", 0))),
    parameters(beta=0.3, gamma=0.1, N=None),
    initial("N", "S + I + R"),
    reaction("infection", {"S": 1}, {"I": 1}, "town*beta*S*I/N"),
    reaction("recovery", {"I": 1}, {"R": 1}, "town*gamma*I"),
)
