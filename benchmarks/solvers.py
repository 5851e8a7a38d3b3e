"""fastepi and its peers, each at several settings, behind one interface.

A solver yields ``(setting, run)`` pairs, where ``run(tolerance, y0, p)`` returns the final states.
Each run uses one thread and produces all the outputs that the workload asks for.
"""

import math
import os
from functools import cache, partial

import numpy as np
from scipy.integrate import solve_ivp

import fastepi as fe
from benchmarks.workloads import age_group_rates


def absolute_shares(workload):
    """The choices of atol / rtol for the compiled solvers. The first matches the error's floor."""
    return (workload.floor, 10 * workload.floor)


@cache
def fastepi_model(workload):
    """The model, and the names of the parameters that vary."""
    if workload.name in ("W1", "W4"):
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
    return model, tuple(parameters)


def fastepi_solve(workload, y0, p, **options):
    """One call of the public `fastepi.solve`."""
    model, names = fastepi_model(workload)
    params = dict(zip(names, p.T, strict=True))
    options = {"threads": 1, "progress": False} | options
    return fe.solve(model, (0, workload.end), y0, params, workload.t_eval, **options)


def fastepi_settings(workload):
    def run(method, share, tolerance, y0, p):
        atol = share and share * tolerance
        return fastepi_solve(workload, y0, p, method=method, rtol=tolerance, atol=atol).final

    for method in ("Rosenbrock",) if workload.stiff else ("RK45", "DOP853", "Rosenbrock"):
        for share in (*absolute_shares(workload), None):
            label = f"atol = {share:g} rtol" if share else "default atol"
            yield f"{method}, {label}", partial(run, method, share)


def scipy_settings(workload):
    def run(method, share, tolerance, y0, p):
        options = {"method": method, "rtol": tolerance, "atol": share * tolerance}
        options["t_eval"] = workload.t_eval
        span = (0, workload.end)
        return np.array(
            [
                solve_ivp(workload.rhs, span, start, args=(row.tolist(), math.cos), **options).y[
                    :, -1
                ]
                for start, row in zip(y0, p, strict=True)
            ]
        )

    for method in ("LSODA",) if workload.stiff else ("RK45", "DOP853", "LSODA"):
        yield f"{method}, atol = {workload.floor:g} rtol", partial(run, method, workload.floor)


def scalar_settings(workload):
    from benchmarks.scalar import scalar_rk45

    if workload.name in ("W1", "W3"):
        solver = scalar_rk45(workload)
        for share in absolute_shares(workload):
            yield (
                f"RK45, atol = {share:g} rtol",
                lambda tolerance, y0, p, share=share: solver(y0, p, tolerance, share * tolerance),
            )


def numbalsoda_settings(workload):
    import numba
    import numbalsoda

    from benchmarks.scalar import compiled_rhs

    rhs = compiled_rhs(workload)
    (y0,), (p,) = workload.inputs(1)
    states, parameters = len(y0), len(p)

    @numba.cfunc(numbalsoda.lsoda_sig, fastmath=True, error_model="numpy")
    def callback(t, y, dy, p):
        rhs(t, numba.carray(y, states), numba.carray(p, parameters), numba.carray(dy, states))

    times = np.array([0, workload.end]) if workload.t_eval is None else workload.t_eval

    def run(loop, share, tolerance, y0, p):
        return loop(callback.address, y0, p, times, tolerance, share * tolerance)

    def looped(method):
        @numba.njit
        def loop(address, y0, p, times, rtol, atol):
            saved = np.empty((len(y0), len(times), y0.shape[1]))
            for i in range(len(y0)):
                saved[i], _ = method(address, y0[i], times, p[i], rtol, atol, 100_000)
            return saved[:, -1]

        return loop

    for name in ("lsoda",) if workload.stiff else ("lsoda", "dop853"):
        loop = looped(getattr(numbalsoda, name))
        for share in absolute_shares(workload):
            yield f"{name}, atol = {share:g} rtol", partial(run, loop, share)


def heyoka_settings(workload):
    import heyoka

    if workload.stiff:  # an explicit method would need some 1e8 steps
        return
    (y0,), (p,) = workload.inputs(1)
    variables = np.array(heyoka.make_vars(*(f"y{i}" for i in range(len(y0)))))
    parameters = [heyoka.par[k] for k in range(len(p))]
    rates = workload.rhs(heyoka.time, variables, parameters, heyoka.cos)
    system = list(zip(variables, rates, strict=True))

    @cache
    def integrator(width, tolerance):
        return heyoka.taylor_adaptive_batch(
            system, np.ones((len(y0), width)), tol=tolerance, fast_math=True
        )

    def run(width, tolerance, y0, p):
        solver = integrator(width, tolerance)
        starts, values = (a.reshape(-1, width, a.shape[1]).transpose(0, 2, 1) for a in (y0, p))
        grid = workload.times and np.repeat(workload.t_eval[:, None], width, axis=1)
        saved = np.empty((len(starts), workload.times or 1, *starts.shape[1:]))
        state, pars = solver.state, solver.pars
        for start, value, target in zip(starts, values, saved, strict=True):
            solver.set_time(0.0)
            state[:], pars[:] = start, value
            if workload.times:
                target[:] = solver.propagate_grid(grid)[-1]
            else:
                solver.propagate_until(workload.end)
                target[0] = state
        return saved[:, -1].transpose(0, 2, 1).reshape(y0.shape)

    # Its compact mode compiles W5 in a second, not in twenty, but runs it half as fast.
    for width in (8, 16) if workload.name == "W5" else (4, 8, 16, 32):
        yield f"batch of {width}", partial(run, width)


def _jax():
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    )
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def diffrax_solver(workload, method):
    """``solve(rtol, atol, y0, p)``, vectorised with ``vmap`` and compiled on its first call."""
    jax = _jax()
    import diffrax

    jnp = jax.numpy

    def field(t, y, p):
        if workload.name == "W5":
            return jnp.concatenate(age_group_rates(y, p))
        return jnp.stack(workload.rhs(t, y, p, jnp.cos))

    def one(rtol, atol, y0, p):
        return diffrax.diffeqsolve(
            *(diffrax.ODETerm(field), getattr(diffrax, method)(), 0.0, workload.end, None, y0, p),
            saveat=diffrax.SaveAt(ts=workload.t_eval)
            if workload.times
            else diffrax.SaveAt(t1=True),
            stepsize_controller=diffrax.PIDController(rtol, atol),
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
            throw=False,
        ).ys

    return jax.jit(jax.vmap(one, in_axes=(None, None, 0, 0)))


def diffrax_settings(workload):
    def run(solver, share, tolerance, y0, p):
        return np.asarray(solver(tolerance, share * tolerance, y0, p))[:, -1]

    for method in ("Kvaerno5",) if workload.stiff else ("Tsit5", "Dopri8"):
        solver = diffrax_solver(workload, method)
        for share in absolute_shares(workload):
            yield f"{method}, atol = {share:g} rtol", partial(run, solver, share)


SOLVERS = {
    "fastepi": fastepi_settings,
    "solve_ivp": scipy_settings,
    "scalar numba": scalar_settings,
    "numbalsoda": numbalsoda_settings,
    "heyoka": heyoka_settings,
    "diffrax": diffrax_settings,
}
