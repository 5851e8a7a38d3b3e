"""fastepi and its peers, each at the settings that an expert would try, behind one interface."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from importlib.metadata import version

import numpy as np
from scipy.integrate import solve_ivp

import fastepi as fe
from benchmarks.reference import heyoka_system
from benchmarks.workloads import CHECKED, Workload, age_group_rates, ring_rates
from fastepi.model.model import model_of, spec_of

TOLERANCES = tuple(10 ** (-k / 4) for k in range(4, 55))
# heyoka's tolerance only chooses its order. These give the orders 3 to 26.
HEYOKA_TOLERANCES = tuple(math.exp(3 - 2 * order) for order in range(3, 27))
_MOST_SMALL_STATES = 16  # beyond this, heyoka takes seconds to compile each order


@dataclass(frozen=True, eq=False)
class Setting:
    """One way to run a solver on a workload, on one thread.

    ``bind(tolerance, n, series)`` gives the call that is timed, with its inputs laid out as the
    solver likes them. ``read`` turns its result into states by (trajectory, time, state). A
    ``stand_in`` takes the same steps and compiles sooner, so tolerances are calibrated on it.
    """

    workload: Workload
    solver: str
    name: str
    package: str
    bind: Callable
    batch: int
    read: Callable = np.asarray
    tolerances: tuple[float, ...] = TOLERANCES
    stand_in: "Setting | None" = None
    compiles_slowly: bool = False

    @property
    def is_peer(self):
        return self.package != "fastepi"

    @cached_property
    def key(self):
        return self.workload.name, self.solver, self.name, self.is_peer and version(self.package)


def absolute_shares(workload):
    """The choices of atol / rtol for the compiled peers. The first matches the error's floor."""
    return (workload.floor, 10 * workload.floor)


@cache
def fastepi_model(workload):
    """The model, and the names of the parameters that vary."""
    if workload.name == "W1":
        return fe.load("sveir"), ("m", "mu")
    (y0,), (p,) = workload.inputs(1)
    states = [f"y{i}" for i in range(len(y0))]
    parameters = {f"p{k}": value for k, value in enumerate(p)}
    model = fe.Model.from_function(
        lambda t, y, *p: workload.rhs(t, y, p, math.cos),
        states,
        parameters,
        infected=[states[i] for i in workload.infected],
    )
    # As equations, like heyoka's. A model that keeps its function traces it again in every call.
    return model_of(spec_of(model)), tuple(parameters)


def fastepi_call(workload, n, series=False, **options):
    """A call of the public `fastepi.solve` on ``n`` trajectories."""
    (model, names), (y0, p) = fastepi_model(workload), workload.inputs(n)
    params = dict(zip(names, p.T.copy(), strict=True))
    options = {"threads": 1, "progress": False} | options
    times = workload.times if series else None
    return partial(fe.solve, model, (0, workload.end), y0, params, times, **options)


def _read_solution(sol):
    path = sol.final[:, None] if sol.y is None else sol.y
    return path if sol.success.all() else path * math.nan


def fastepi_settings(workload, method="auto"):
    def bind(tolerance, n, series):
        return fastepi_call(workload, n, series, method=method, rtol=tolerance)

    yield Setting(workload, "fastepi", method, "fastepi", bind, workload.batch, _read_solution)


def one_at_a_time_settings(solver, workload):
    """A call of ``fe.solve``, or of what ``fe.prepare`` returns, for each trajectory.

    Like heyoka's scalar solver, it keeps only the series of each result.
    """
    model, names = fastepi_model(workload)

    def bind(tolerance, n, series):
        span, times = (0, workload.end), workload.times
        calls = [
            (y0, dict(zip(names, p.tolist(), strict=True)))
            for y0, p in zip(*workload.inputs(n), strict=True)
        ]
        if solver == "fe.solve":
            return lambda: [fe.solve(model, span, *call, times, rtol=tolerance).y for call in calls]
        run = fe.prepare(model, span, t_eval=times, rtol=tolerance)
        return lambda: [run(y0, params).y for y0, params in calls]

    yield Setting(workload, solver, "auto", "fastepi", bind, 4 * CHECKED, np.concatenate)


def scipy_settings(workload):
    def bind(method, tolerance, n, series):
        options = {"method": method, "rtol": tolerance, "atol": workload.floor * tolerance}
        options["t_eval"] = workload.times if series else None
        solve = partial(solve_ivp, workload.rhs, (0, workload.end), **options)
        calls = list(zip(*workload.inputs(n), strict=True))
        return lambda: [solve(y0, args=(p.tolist(), math.cos)).y.T for y0, p in calls]

    for method in ("LSODA",) if workload.stiff else ("RK45", "DOP853", "LSODA"):
        run = partial(bind, method)
        yield Setting(workload, "solve_ivp", method, "scipy", run, 8, tolerances=TOLERANCES[::4])


def scalar_settings(workload):
    from benchmarks.scalar import scalar_rk45

    solver = scalar_rk45(workload)

    def bind(share, tolerance, n, series):
        # It has no interpolant, so a path is the ends of runs to each time.
        ends, inputs = workload.times if series else [workload.end], workload.inputs(n)
        return lambda: np.stack([solver(*inputs, t, tolerance, share * tolerance) for t in ends], 1)

    for share in absolute_shares(workload):
        name, batch = f"RK45, atol = {share:g} rtol", workload.batch // 8
        yield Setting(workload, "scalar numba", name, "numba", partial(bind, share), batch)


def numbalsoda_settings(workload):
    import numba
    import numbalsoda

    from benchmarks.scalar import compiled_rhs

    states, parameters = (array.shape[1] for array in workload.inputs(1))

    @cache
    def callback():
        rhs = compiled_rhs(workload)

        @numba.cfunc(numbalsoda.lsoda_sig, fastmath=True, error_model="numpy")
        def call(t, y, dy, p):
            rhs(t, numba.carray(y, states), numba.carray(p, parameters), numba.carray(dy, states))

        return call

    def bind(method, share, tolerance, n, series):
        times = workload.times if series else np.array([0, workload.end])
        arguments = callback().address, *workload.inputs(n), times, tolerance, share * tolerance
        return partial(_numbalsoda_loop(getattr(numbalsoda, method)), *arguments)

    for method in ("lsoda",) if workload.stiff else ("lsoda", "dop853"):
        for share in absolute_shares(workload):
            name, run = f"{method}, atol = {share:g} rtol", partial(bind, method, share)
            yield Setting(workload, "numbalsoda", name, "numbalsoda", run, workload.batch // 32)


@cache
def _numbalsoda_loop(method):
    import numba

    @numba.njit
    def loop(address, y0, p, times, rtol, atol):
        saved = np.empty((len(y0), len(times), y0.shape[1]))
        for i in range(len(y0)):
            saved[i], _ = method(address, y0[i], times, p[i], rtol, atol, 100_000)
        return saved

    return loop


def heyoka_settings(workload):
    import heyoka

    if workload.stiff:  # an explicit method would need some 1e8 steps
        return
    system = heyoka_system(workload)

    @cache
    def integrator(width, compact, tolerance):
        start = np.ones((workload.states, width))
        options = {"tol": tolerance, "compact_mode": compact, "fast_math": True}
        return heyoka.taylor_adaptive_batch(system, start, **options)

    def bind(width, compact, tolerance, n, series):
        solver, end = integrator(width, compact, tolerance), workload.end
        state, pars, grid = solver.state, solver.pars, workload.times[:, None].repeat(width, 1)
        by_batch = (a.reshape(-1, width, a.shape[1]).swapaxes(1, 2) for a in workload.inputs(n))
        batches = list(zip(*(a.copy() for a in by_batch), strict=True))

        def run():
            saved = []
            for y0, p in batches:
                solver.set_time(0.0)
                state[:], pars[:] = y0, p
                if series:
                    saved.append(solver.propagate_grid(grid)[-1])
                else:
                    solver.propagate_until(end)
                    saved.append(state.copy())
            return saved

        return run

    def read(saved):
        return np.concatenate(saved, axis=-1).transpose(2, 0, 1)

    def setting(width, compact, **more):
        name, run = f"batch of {width}" + ", compact" * compact, partial(bind, width, compact)
        batch = workload.batch // 4
        return Setting(
            workload, "heyoka", name, "heyoka", run, batch, read, HEYOKA_TOLERANCES, **more
        )

    if workload.states > _MOST_SMALL_STATES:
        yield (compact := setting(8, True))
        yield setting(8, False, stand_in=compact, compiles_slowly=True)
    else:
        yield (narrow := setting(8, False))
        yield from (setting(width, False, stand_in=narrow) for width in (16, 32))


def heyoka_scalar_settings(workload):
    import heyoka

    def bind(tolerance, n, series):
        start, times = np.ones(workload.states), workload.times
        solver = heyoka.taylor_adaptive(
            heyoka_system(workload), start, tol=tolerance, fast_math=True
        )
        state, pars, calls = solver.state, solver.pars, list(zip(*workload.inputs(n), strict=True))

        def one(y0, p):
            solver.time, state[:], pars[:] = 0.0, y0, p
            return solver.propagate_grid(times)[-1]

        return lambda: [one(y0, p) for y0, p in calls]

    names = "heyoka, scalar", "scalar", "heyoka"
    yield Setting(workload, *names, bind, 4 * CHECKED, tolerances=HEYOKA_TOLERANCES)


def _jax():
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    )
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def diffrax_solver(workload, method, series=False):
    """``solve(rtol, atol, y0, p)``, vectorised with ``vmap`` and compiled on its first call."""
    jax = _jax()
    import diffrax

    jnp = jax.numpy

    def field(t, y, p):
        if rates := {"W5": age_group_rates, "W9": ring_rates}.get(workload.name):
            return jnp.concatenate(rates(y, p))
        return jnp.stack(workload.rhs(t, y, p, jnp.cos))

    def one(rtol, atol, y0, p):
        return diffrax.diffeqsolve(
            *(diffrax.ODETerm(field), getattr(diffrax, method)(), 0.0, workload.end, None, y0, p),
            saveat=diffrax.SaveAt(ts=workload.times) if series else diffrax.SaveAt(t1=True),
            stepsize_controller=diffrax.PIDController(rtol, atol),
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
            throw=False,
        ).ys

    return jax.jit(jax.vmap(one, in_axes=(None, None, 0, 0)))


def diffrax_settings(workload):
    solver_for = cache(partial(diffrax_solver, workload))

    def bind(method, share, tolerance, n, series):
        solver, inputs = solver_for(method, series), workload.inputs(n)
        return lambda: solver(tolerance, share * tolerance, *inputs).block_until_ready()

    for method in ("Kvaerno5",) if workload.stiff else ("Tsit5", "Dopri8"):
        for share in absolute_shares(workload):
            name, run = f"{method}, atol = {share:g} rtol", partial(bind, method, share)
            batch, decades = workload.batch // 8, TOLERANCES[::4]
            yield Setting(workload, "diffrax", name, "diffrax", run, batch, tolerances=decades)


SOLVERS = {
    "fastepi": fastepi_settings,
    "fe.prepare": partial(one_at_a_time_settings, "fe.prepare"),
    "fe.solve": partial(one_at_a_time_settings, "fe.solve"),
    "heyoka": heyoka_settings,
    "heyoka, scalar": heyoka_scalar_settings,
    "numbalsoda": numbalsoda_settings,
    "solve_ivp": scipy_settings,
    "diffrax": diffrax_settings,
    "scalar numba": scalar_settings,
}
