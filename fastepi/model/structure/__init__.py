"""What the equations imply, derived once for every analysis and the engine.

The rest of the package asks a `Structure`, and imports only from here.
"""

from fastepi.model.structure.counters import Counters
from fastepi.model.structure.population import UNKNOWN, exposed_to
from fastepi.model.structure.probes import generic, points_of_every_scale, points_on
from fastepi.model.structure.signs import Groups
from fastepi.model.structure.structure import Structure
from fastepi.model.structure.timing import ORIGIN, Timing
from fastepi.model.structure.totals import (
    Laws,
    describe_law,
    echelon,
    null_combinations,
    size_parameter,
)
from fastepi.model.structure.transmission import likely_infected

__all__ = [
    "ORIGIN",
    "UNKNOWN",
    "Counters",
    "Groups",
    "Laws",
    "Structure",
    "Timing",
    "describe_law",
    "echelon",
    "exposed_to",
    "generic",
    "likely_infected",
    "null_combinations",
    "points_of_every_scale",
    "points_on",
    "size_parameter",
]
