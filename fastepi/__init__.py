"""A compiled ODE engine for epidemic models.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fastepi._version import __version__ as __version__

# Names load on first use, so that `fastepi --help` imports neither numba nor SymPy.
_HOMES = {
    "AnalysisError": "errors",
    "Attractor": "analysis.stability.attractor",
    "BasinMap": "analysis.stability.basin_map",
    "Design": "sweep.design",
    "Event": "solving.events",
    "FastepiError": "errors",
    "Fit": "fitting.result",
    "InputError": "errors",
    "IntegrationWarning": "errors",
    "Jump": "model.interventions",
    "LimitError": "errors",
    "MissingExtraError": "errors",
    "Model": "model.model",
    "ModelError": "errors",
    "PerTrajectory": "solving.ivp.arguments",
    "Proof": "analysis.proving.result",
    "Schedule": "model.interventions",
    "Solution": "solving.solution",
    "StabilityReport": "analysis.stability.report",
    "StabilityScan": "analysis.stability.scan",
    "Status": "engine.status",
    "StoreError": "errors",
    "Table": "model.interventions",
    "Trigger": "model.interventions",
    "basins": "analysis.stability.basins",
    "bifurcation": "analysis.bifurcation.api",
    "bifurcation_curves": "analysis.bifurcation.curves",
    "check_hypotheses": "analysis.proofs.hypotheses",
    "check_invariance": "analysis.proofs.invariance",
    "check_lyapunov": "analysis.proofs.lyapunov",
    "check_stability": "analysis.stability.check",
    "check_stability_across": "analysis.stability.across",
    "equilibria": "analysis.equilibria.api",
    "fit": "fitting.api",
    "li_muldowney": "analysis.proofs.li_muldowney",
    "load": "formats.catalog",
    "next_generation": "analysis.reproduction.next_generation",
    "odeint": "solving.odeint",
    "open_sweep": "sweep.api",
    "persistence": "analysis.proofs.persistence",
    "plot_bands": "plot.sweep",
    "plot_heatmap": "plot.sweep",
    "prcc": "sweep.sensitivity",
    "prepare": "solving.solve",
    "prove": "analysis.proving.api",
    "r0": "analysis.reproduction.r0",
    "rt": "analysis.reproduction.effective",
    "rerun_sweep": "sweep.api",
    "sobol_indices": "sweep.sensitivity",
    "solve": "solving.solve",
    "solve_ivp": "solving.ivp.solve_ivp",
    "sweep": "sweep.api",
    "threshold": "analysis.reproduction.threshold",
    "verify": "analysis.proving.api",
    "write_csv": "sweep.tabular",
}

__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from fastepi.analysis.bifurcation.api import bifurcation as bifurcation
    from fastepi.analysis.bifurcation.curves import bifurcation_curves as bifurcation_curves
    from fastepi.analysis.equilibria.api import equilibria as equilibria
    from fastepi.analysis.proofs.hypotheses import check_hypotheses as check_hypotheses
    from fastepi.analysis.proofs.invariance import check_invariance as check_invariance
    from fastepi.analysis.proofs.li_muldowney import li_muldowney as li_muldowney
    from fastepi.analysis.proofs.lyapunov import check_lyapunov as check_lyapunov
    from fastepi.analysis.proofs.persistence import persistence as persistence
    from fastepi.analysis.proving.api import prove as prove
    from fastepi.analysis.proving.api import verify as verify
    from fastepi.analysis.proving.result import Proof as Proof
    from fastepi.analysis.reproduction.effective import rt as rt
    from fastepi.analysis.reproduction.next_generation import next_generation as next_generation
    from fastepi.analysis.reproduction.r0 import r0 as r0
    from fastepi.analysis.reproduction.threshold import threshold as threshold
    from fastepi.analysis.stability.across import check_stability_across as check_stability_across
    from fastepi.analysis.stability.attractor import Attractor as Attractor
    from fastepi.analysis.stability.basin_map import BasinMap as BasinMap
    from fastepi.analysis.stability.basins import basins as basins
    from fastepi.analysis.stability.check import check_stability as check_stability
    from fastepi.analysis.stability.report import StabilityReport as StabilityReport
    from fastepi.analysis.stability.scan import StabilityScan as StabilityScan
    from fastepi.engine.status import Status as Status
    from fastepi.errors import AnalysisError as AnalysisError
    from fastepi.errors import FastepiError as FastepiError
    from fastepi.errors import InputError as InputError
    from fastepi.errors import IntegrationWarning as IntegrationWarning
    from fastepi.errors import LimitError as LimitError
    from fastepi.errors import MissingExtraError as MissingExtraError
    from fastepi.errors import ModelError as ModelError
    from fastepi.errors import StoreError as StoreError
    from fastepi.fitting.api import fit as fit
    from fastepi.fitting.result import Fit as Fit
    from fastepi.formats.catalog import load as load
    from fastepi.model.interventions import Jump as Jump
    from fastepi.model.interventions import Schedule as Schedule
    from fastepi.model.interventions import Table as Table
    from fastepi.model.interventions import Trigger as Trigger
    from fastepi.model.model import Model as Model
    from fastepi.plot.sweep import plot_bands as plot_bands
    from fastepi.plot.sweep import plot_heatmap as plot_heatmap
    from fastepi.solving.events import Event as Event
    from fastepi.solving.ivp.arguments import PerTrajectory as PerTrajectory
    from fastepi.solving.ivp.solve_ivp import solve_ivp as solve_ivp
    from fastepi.solving.odeint import odeint as odeint
    from fastepi.solving.solution import Solution as Solution
    from fastepi.solving.solve import prepare as prepare
    from fastepi.solving.solve import solve as solve
    from fastepi.sweep.api import open_sweep as open_sweep
    from fastepi.sweep.api import rerun_sweep as rerun_sweep
    from fastepi.sweep.api import sweep as sweep
    from fastepi.sweep.design import Design as Design
    from fastepi.sweep.sensitivity import prcc as prcc
    from fastepi.sweep.sensitivity import sobol_indices as sobol_indices
    from fastepi.sweep.tabular import write_csv as write_csv
else:
    # Importing a subpackage binds its name here once. Do that now and drop the name, or the
    # folder `sweep` would later hide the function `sweep`.
    _import_module("fastepi.sweep")
    del globals()["sweep"]

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'fastepi' has no attribute {name!r}")
        value = getattr(_import_module(f"fastepi.{_HOMES[name]}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
