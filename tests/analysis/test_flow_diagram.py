import fastepi as fe
from fastepi.analysis.flow_diagram import FlowDiagram


def read(model):
    """The rates by the ends of their arrows, with a dot for the outside, and the key."""
    diagram = FlowDiagram(model)
    names = {None: "."} | {i: box.text for i, box in enumerate(diagram.boxes)}
    assert all(link.moves for link in diagram.links)
    rates = {f"{names[x.source]}>{names[x.target]}": x.rate.text for x in diagram.links}
    return rates, ["".join(getattr(x, "text", x) for x in line) for line in diagram.key]


def test_an_indexed_model_has_one_box_for_each_compartment():
    rates, (force,) = read(fe.load("seir-age"))
    assert rates == {
        "S[a]>E[a]": "force[a]*S[a]",
        "E[a]>I[a]": "sigma*E[a]",
        "I[a]>R[a]": "gamma*I[a]",
        "R[a]>S[a]": "omega*R[a]",
    }
    assert force == "force[a] = beta*u[a]*sum(C[a,b]*I[b]/N[b], b)"


def test_only_the_last_of_a_chain_of_stages_leaves_its_box():
    equations = {
        "S": "-b*S*I",
        "E[0]": "b*S*I - (s + mu)*E[0]",
        "E[k]": "s*(E[k - 1] - E[k]) - mu*E[k]",
        "I": "s*E[-1]",
    }
    model = fe.Model.from_equations(equations, {"b": 1, "s": 2, "mu": 3}, indices={"k": 40})
    rates = {"S>E[k]": "b*S*I", "E[k]>I": "s*E[39]", "E[k]>.": "mu*E[k]"}
    assert read(model) == (rates, ["E[k-1] → E[k]:  s*E[k-1]"])


def test_a_total_is_fed_by_every_entry():
    equations = {"I[a]": "-(g + d[a])*I[a]", "D": "sum(d[b]*I[b], b)", "R": "g*sum(I)"}
    model = fe.Model.from_equations(equations, {"g": 1, "d": [1, 2]}, indices={"a": 2, "b": "a"})
    assert read(model) == ({"I[a]>D": "d[a]*I[a]", "I[a]>R": "g*I[a]"}, [])


def test_migration_jumps_and_triggers_are_in_the_key():
    model = fe.Model.from_flows(
        [("S[p]", "S[q]", "m*S[p]"), ("S[p]", None, "m*S[p]")],
        {"m": 1},
        indices={"p": 2, "q": "p"},
        jumps=[fe.Jump(3, {"S[p]": "S[p]/2"}, every=7), fe.Trigger("S[0] < 1", {"m": 0})],
    )
    assert read(model) == (
        {"S[p]>.": "m*S[p]"},
        [
            "S[p] → S[q]:  m*S[p]",
            "at t = 3 and every 7:  S[p] ← S[p]/2",
            "when S[0] < 1:  m ← 0",
        ],
    )
