"""The checker of proofs: the only source of the word "proved".

It reads a certificate's text into exact rationals and checks each hypothesis of the theorem in
``theorem.py``. It imports nothing of the search, the models or the engine, and trusts no number
that it is given. The rest of the package imports only from here.
"""

from fastepi.checker.budget import Budget, Exhausted, Unproved
from fastepi.checker.certificate import UNPRINTABLE, Certificate, from_dict, starred
from fastepi.checker.polytopes import MOST_STATES
from fastepi.checker.reading import NAME, NUMBER
from fastepi.checker.run import Accepted, check, check_region
from fastepi.checker.theorem import NotDecreasing, NotPositive

__all__ = [
    "MOST_STATES",
    "NAME",
    "NUMBER",
    "UNPRINTABLE",
    "Accepted",
    "Budget",
    "Certificate",
    "Exhausted",
    "NotDecreasing",
    "NotPositive",
    "Unproved",
    "check",
    "check_region",
    "from_dict",
    "starred",
]
