"""Model files that are not in the catalog."""

# R0 = beta/gamma = 3, and the endemic state is S = 1/3, I = 1/9, R = 5/9.
SIRS = """
infected = ["I"]
region = "S + I + R == 1"
[parameters]
beta = 0.3
gamma = "1/10"
omega = 0.02
[definitions]
incidence = "beta*S*I"
[equations]
S = "omega*R - incidence"
I = "incidence - gamma*I"
R = "gamma*I - omega*R"
[initial]
S = 0.99
I = 0.01
"""

# y = 1/(1 - k t), which blows up at t = 1/k.
BLOW_UP = '[parameters]\nk = 1\n[equations]\ny = "k*y^2"\n[initial]\ny = 1\n'

# Starts go to -1 or to 1, by their sign.
TWO_WELLS = """
region = ["-2 <= x <= 2", "-1 <= y <= 1"]
[equations]
x = "x - x^3"
y = "-y"
"""
