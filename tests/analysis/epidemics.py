"""Models from outside the catalog, of the kinds that the analyses must cope with."""

import fastepi as fe

model = fe.Model.from_equations

SIR = {"S": "-beta*S*I", "I": "beta*S*I - gamma*I", "R": "gamma*I"}
SIRS = SIR | {"S": "-beta*S*I + omega*R", "R": "gamma*I - omega*R"}
RATES = {"beta": 0.3, "gamma": 0.1, "omega": 0.02}


def closed(equations=SIRS, **options):
    return model(equations, RATES, infected=["I"], **options)


def open_sir(A=1.0, beta=0.01, gamma=0.1, d=0.02, **options):
    return model(
        {"S": "A - beta*S*I - d*S", "I": "beta*S*I - (gamma + d)*I", "R": "gamma*I - d*R"},
        {"A": A, "beta": beta, "gamma": gamma, "d": d},
        **{"infected": ["I"], "region": "S + I + R <= A/d"} | options,
    )


def imperfect_vaccine():
    """Arino, McCluskey and van den Driessche (2003), with V eliminated."""
    return model(
        {
            "S": "(1-alpha)*d - d*S - beta*S*I - phi*S + theta*V + nu*R",
            "I": "beta*S*I + sigma*beta*V*I - (d+gamma)*I",
            "R": "gamma*I - (d+nu)*R",
        },
        {"beta": 0.4, "gamma": 1 / 21, "d": 1 / (75 * 365), "nu": 1 / 31, "alpha": 0.9}
        | {"theta": 1 / (5 * 365), "phi": 0.05, "sigma": 0.1},
        definitions={"V": "1 - S - I - R"},
        infected=["I"],
        region="S + I + R <= 1",
    )


def hospital_beds():
    """Shan and Zhu (2014)."""
    return model(
        {"S": "20 - 0.1*S - 11.5*S*I/N", "I": "11.5*S*I/N - (1.1 + mu)*I", "R": "mu*I - 0.1*R"},
        {"b": 0.022},
        definitions={"N": "S + I + R", "mu": "10 + 0.45*b/(I + b)"},
        infected=["I"],
        region="S + I + R <= 200",
    )


def ross_macdonald():
    return model(
        {"x": "m*a*b*y*(1 - x) - r*x", "y": "a*c*x*(1 - y) - mu*y"},
        {"m": 10, "a": 0.3, "b": 0.5, "c": 0.4, "r": 0.05, "mu": 0.1},
        infected=["x", "y"],
        region=["x <= 1", "y <= 1"],
    )


def two_strains():
    """Strain 1 takes over hosts of strain 2 at the rate k, which lets both persist."""
    return model(
        {
            "S": "d - b1*S*I1 - b2*S*I2 - d*S",
            "I1": "b1*S*I1 + k*I1*I2 - g1*I1",
            "I2": "b2*S*I2 - k*I1*I2 - g2*I2",
        },
        {"d": 0.1, "b1": 1.0, "b2": 1.0, "g1": 0.5, "g2": 0.3, "k": 1.2},
        infected=["I1", "I2"],
        region="S + I1 + I2 <= 1",
    )


def logistic(growth="r*S*(1 - S/K) - d*S"):
    return model(
        {"S": f"{growth} - beta*S*I", "I": "beta*S*I - gamma*I"},
        {"r": 0.5, "K": 1000, "d": 0.1, "beta": 0.001, "gamma": 0.2},
        infected=["I"],
    )


def age_groups(contacts, sizes):
    """A closed SEIR population with four states for each group."""
    equations, groups = {}, range(len(sizes))
    for i in groups:
        force = " + ".join(f"{contacts[i, j]}*I{j}/(S{j} + E{j} + I{j} + R{j})" for j in groups)
        equations |= {
            f"S{i}": f"-beta*S{i}*({force})",
            f"E{i}": f"beta*S{i}*({force}) - sigma*E{i}",
            f"I{i}": f"sigma*E{i} - gamma*I{i}",
            f"R{i}": f"gamma*I{i}",
        }
    return model(
        equations,
        {"beta": 0.05, "sigma": 0.25, "gamma": 0.2},
        infected=[f"{kind}{i}" for i in groups for kind in "EI"],
        initial={f"S{i}": sizes[i] - 1 for i in groups} | {f"I{i}": 1 for i in groups},
    )
