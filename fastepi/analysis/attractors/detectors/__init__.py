"""One detector for each kind of limit. To add one, subclass `Detector` and list it here."""

from fastepi.analysis.attractors.detectors.aperiodic import AperiodicSets
from fastepi.analysis.attractors.detectors.closed_orbits import ClosedOrbits
from fastepi.analysis.attractors.detectors.continuum import Continua
from fastepi.analysis.attractors.detectors.equilibrium import Equilibria
from fastepi.analysis.attractors.detectors.escape import Escape
from fastepi.analysis.attractors.detectors.extinction import Extinction
from fastepi.analysis.attractors.detectors.heteroclinic import HeteroclinicCycles
from fastepi.analysis.attractors.detectors.interface import Detector
from fastepi.analysis.attractors.detectors.periodic import PeriodicOrbits
from fastepi.analysis.attractors.detectors.sliding import SlidingEquilibria

# Their searches take many laps, and kernels of their own. `ClosedOrbits` comes before
# `PeriodicOrbits`, since shear can make a member of a family look attracting.
OSCILLATIONS = (HeteroclinicCycles, ClosedOrbits, PeriodicOrbits, AperiodicSets)
# They are asked in this order, the cheapest and surest first.
DETECTORS: tuple[type[Detector], ...] = (
    Escape,
    Extinction,
    Equilibria,
    SlidingEquilibria,
    Continua,
    *OSCILLATIONS,
)
