"""The public face of a model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePath
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastepi._plain import plain
from fastepi._text import brief
from fastepi.algebra.batch import scope_at
from fastepi.algebra.calculus import jacobian
from fastepi.algebra.evaluate import Evaluator, evaluate
from fastepi.algebra.graph import Expr
from fastepi.errors import InputError
from fastepi.model import declaration as declare
from fastepi.model import latex, writing
from fastepi.model.binding import Built, bind_spec
from fastepi.model.build import build, declaration_of, varying_of
from fastepi.model.checks import as_array
from fastepi.model.declaration import Declaration
from fastepi.model.indexed.values import ByEntry
from fastepi.model.interventions import Jump, Term, Trigger, Varying
from fastepi.model.spec import About, Spec
from fastepi.model.triggers import names_for_triggers
from fastepi.model.varying import with_varying
from fastepi.model.writes import warn_of_writes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With indices, a value may also be a list, an array, a dict by label, or an object of pandas.
Parameters = Mapping[str, Term | Varying | Any]
Formulas = Mapping[str, Term]
Indices = Mapping[str, int | str | Iterable[str | float]]


class Model:
    """A system of ordinary differential equations, with values for its parameters.

    Make one with `from_equations`, `from_flows`, `from_function` or `fastepi.load`. A model never
    changes; `replace` derives another.

    Examples
    --------
    >>> import fastepi as fe
    >>> model = fe.Model.from_equations({"N": "r*N*(1 - N)"}, parameters={"r": "1/2"})
    >>> model.states, model.parameters["r"]
    (('N',), 0.5)
    """

    __slots__ = ("__weakref__", "_built", "_declaration")
    _built: Built
    _declaration: Declaration

    def __init__(self, *_: object, **__: object) -> None:
        raise InputError(
            "Make a model with Model.from_equations, Model.from_flows, Model.from_function or "
            "fastepi.load."
        )

    @staticmethod
    def from_equations(
        equations: Formulas,
        parameters: Parameters | None = None,
        *,
        infected: Sequence[str] | None = None,
        region: Sequence[str] | None = None,
        definitions: Formulas | None = None,
        initial: Mapping[str, Any] | Sequence[float] | None = None,
        period: Term | None = None,
        jumps: Iterable[Jump | Trigger] | None = None,
        name: str = "model",
        indices: Indices | None = None,
        about: Mapping[str, Any] | None = None,
    ) -> Model:
        """A model from the right-hand side of each state, as text.

        Parameters
        ----------
        equations : dict
            The rate of change of each state, in terms of states, parameters, definitions and
            time ``t``. The states keep this order.
        parameters : dict, optional
            The value of each parameter: a number, a text such as ``"1/21"``, a `Schedule` or a
            `Table`.
        infected : list of str, optional
            The infected states. They make it an epidemic model, whose states are non-negative.
        region : str or list of str, optional
            Bounds on the states, such as ``"S + I + R <= A/d"``, for analyses to search.
            By default they are inferred from the equations.
        definitions : dict, optional
            Named sub-expressions, in any order.
        initial : dict or sequence, optional
            The default start. A state left out starts at zero.
        period : float or str, optional
            The period of the forcing, if the equations are periodic in ``t``. By default it is
            found from them.
        jumps : list of Jump or Trigger, optional
            Instant changes: of states at given times, or of states and parameters on a condition.
        name : str, optional
            A name for titles and reports.
        indices : dict, optional
            For each index, such as age group or patch, a count, a list of labels or the name of
            another index. Keys and texts may then have subscripts and sums, as in
            ``"force[a]": "sum(C[a,b]*I[b], b)"``, and a value may be a vector or a matrix.
        about : dict, optional
            For any parameter, a dict of its ``meaning``, ``unit``, ``range`` as ``(low, high)``
            and ``source``, or just its meaning.

        Examples
        --------
        >>> import fastepi as fe
        >>> sir = fe.Model.from_equations(
        ...     {"S": "-beta*S*I", "I": "beta*S*I - gamma*I", "R": "gamma*I"},
        ...     parameters={"beta": 0.3, "gamma": "1/10"},
        ...     infected=["I"],
        ...     region="S + I + R == 1",
        ... )
        >>> sir.states
        ('S', 'I', 'R')
        """
        parts = {"infected": infected, "region": region, "initial": initial, "period": period}
        rest = {"jumps": jumps, "name": name, "about": about}
        dynamics = declare.of_equations(equations, indices)
        return declared(declare.completed(dynamics, parameters, definitions, **parts, **rest))

    @staticmethod
    def from_flows(
        flows: Iterable[tuple[str | None, str | None, Term]],
        parameters: Parameters | None = None,
        *,
        states: Sequence[str] | None = None,
        indices: Indices | None = None,
        **options: Any,
    ) -> Model:
        """A model from the flows between its compartments.

        Parameters
        ----------
        flows : list of (from, to, rate)
            ``None`` is the outside. The rate is the whole flow, not the rate per head.
        parameters : dict, optional
            As for `from_equations`.
        states : list of str, optional
            The order of the states; by default, the order in which the flows name them.
        indices : dict, optional
            As for `from_equations`. A flow holds at every position of the indices in its ends.
        **options
            ``infected``, ``region``, ``definitions``, ``initial``, ``period``, ``jumps``,
            ``name`` and ``about``, as for `from_equations`.

        Examples
        --------
        >>> import fastepi as fe
        >>> sir = fe.Model.from_flows(
        ...     [("S", "I", "beta*S*I"), ("I", "R", "gamma*I")], {"beta": 0.3, "gamma": 0.1}
        ... )
        >>> sir.equations["I"]
        'beta*S*I - gamma*I'
        """
        dynamics = declare.of_flows(flows, states, indices)
        return declared(declare.completed(dynamics, parameters, **options))

    @staticmethod
    def from_function(
        fun: Callable[..., Any],
        states: Sequence[str],
        parameters: Parameters | None = None,
        *,
        tfirst: bool | None = None,
        **options: Any,
    ) -> Model:
        """A model from a function written for SciPy's ``solve_ivp`` or ``odeint``.

        The function is read afresh whenever the model is used, so a global or closure that has
        changed takes effect.

        Parameters
        ----------
        fun : callable
            ``fun(t, y, *parameters)`` or ``fun(y, t, *parameters)``, returning the rate of change
            of each state.
        states : list of str
            The names of the entries of ``y``.
        parameters : dict, optional
            The further arguments of ``fun``, with values as for `from_equations`: by name if
            ``fun`` has the same names, otherwise in order, or all together if it takes just one.
            What is not a number, or is needed as a size or an index, is passed as it is, and is
            not among the model's parameters. If they go by name, there may be more for triggers.
        tfirst : bool, optional
            Whether time is the first argument. By default it is, unless the second is named ``t``
            or ``time``, the first is named ``y`` or ``state``, or only the other order can be run.
        **options
            ``infected``, ``region``, ``definitions``, ``initial``, ``period``, ``jumps``,
            ``name`` and ``about``, as for `from_equations`.

        Examples
        --------
        >>> import fastepi as fe
        >>> def sis(t, y, beta, gamma):
        ...     S, I = y
        ...     return [gamma * I - beta * S * I, beta * S * I - gamma * I]
        >>> fe.Model.from_function(sis, ["S", "I"], {"beta": 0.3, "gamma": 0.1}).equations["I"]
        'beta*S*I - gamma*I'
        """
        from fastepi.tracing.arguments import of_function

        if options.get("jumps") is not None:
            options["jumps"] = declare.jump_list(options["jumps"])
        spare = names_for_triggers(options.get("jumps") or (), options.get("definitions"))
        dynamics, variable = of_function(fun, states, parameters, tfirst, spare)
        return declared(declare.completed(dynamics, variable, **options))

    def replace(
        self,
        *,
        parameters: Parameters | None = None,
        definitions: Formulas | None = None,
        **options: Any,
    ) -> Model:
        """This model with some parts changed. Its scenarios do not carry over.

        Parameters
        ----------
        parameters, definitions : dict, optional
            Those to change, and any new ones that the changes need. A parameter may become a
            definition, and the reverse.
        **options
            ``initial`` changes the states that it names, and ``about`` the parts that it names.
            ``infected``, ``region``, ``period``, ``jumps`` and ``name`` replace what the model has.

        Examples
        --------
        >>> import fastepi as fe
        >>> model = fe.load("sirs-immigration").replace(
        ...     definitions={"g": "beta*I/(1 + k*I^2)"}, parameters={"k": 0.5}
        ... )
        >>> model.parameters["k"]
        0.5
        """
        return declared(declare.revised(self._declaration, parameters, definitions, **options))

    @property
    def name(self) -> str:
        """The model's name."""
        return self._declaration.name

    @property
    def description(self) -> str:
        """What the model's file says of it."""
        return self._declaration.description

    @property
    def source(self) -> str:
        """Where the model was published, if its file says."""
        return self._declaration.source

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in order. With indices, each entry is one, as ``S[0]``."""
        return self._declaration.states

    @property
    def indices(self) -> Mapping[str, Any]:
        """The count or the labels of each index, or the index that it is another name for."""
        return MappingProxyType(self._declaration.indexing.as_given())

    @property
    def infected(self) -> tuple[str, ...]:
        """The names of the infected states."""
        return self._declaration.infected

    @property
    def parameters(self) -> Mapping[str, float | Varying]:
        """The value of each parameter, in order. ``parameters["C"]`` gathers the entries of C."""
        return self._by_entry(self._declaration.parameters)

    @property
    def about(self) -> Mapping[str, About]:
        """The ``meaning``, ``unit``, ``range`` and ``source`` of each parameter that has any."""
        return MappingProxyType(self._declaration.about)

    @property
    def equations(self) -> Mapping[str, str]:
        """The rate of change of each state, as text."""
        return MappingProxyType(writing.equation_texts(self._written(), built(self).plain))

    @property
    def definitions(self) -> Mapping[str, str]:
        """The named sub-expressions, as text."""
        return MappingProxyType({k: str(v) for k, v in self._written().definitions.items()})

    @property
    def region(self) -> tuple[str, ...]:
        """The bounds of the region, as text."""
        return tuple(b if isinstance(b, str) else b.text for b in self._declaration.region)

    @property
    def initial(self) -> Mapping[str, float]:
        """The default start, by state; empty if the model has none."""
        spec = self._built.spec
        values = Evaluator(list(spec.initial.values()))(spec.parameters)
        return self._by_entry(dict(zip(spec.initial, values.tolist(), strict=True)))

    @property
    def period(self) -> float | None:
        """The period of the forcing, if one was declared."""
        spec = self._built.spec
        return None if spec.period is None else float(evaluate(spec.period, spec.parameters))

    @property
    def jumps(self) -> tuple[Jump | Trigger, ...]:
        """The instant changes, at given times or on a condition."""
        return tuple(jump for jump in self._written().jumps if isinstance(jump, Jump | Trigger))

    @property
    def scenarios(self) -> Mapping[str, Mapping[str, Any]]:
        """What each scenario of the model's file changes; empty once one has been chosen."""
        items = self._declaration.scenarios.items()
        return MappingProxyType({name: writing.scenario_changes(parts) for name, parts in items})

    @property
    def scenario(self) -> str | None:
        """The scenario that was loaded, if any."""
        return self._declaration.scenario

    def rhs(
        self, t: ArrayLike, y: ArrayLike, params: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        """The rates of change at time ``t`` and state ``y``, whose last axis is the states.

        Examples
        --------
        >>> import fastepi as fe
        >>> fe.Model.from_equations({"x": "-k*x^2"}, {"k": 2}).rhs(0, [3])
        array([-18.])
        """
        return self._evaluated(lambda spec: spec.rhs, t, y, params)

    def jacobian(
        self, t: ArrayLike, y: ArrayLike, params: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        """The exact derivatives of `rhs` by the states, with shape ``(..., states, states)``.

        Examples
        --------
        >>> import fastepi as fe
        >>> fe.Model.from_equations({"x": "-k*x^2"}, {"k": 2}).jacobian(0, [3])
        array([[-12.]])
        """

        def entries(spec: Spec) -> list[Expr]:
            return [entry for row in jacobian(spec.rhs, spec.states) for entry in row]

        flat = self._evaluated(entries, t, y, params)
        return flat.reshape(*flat.shape[:-1], len(self.states), len(self.states))

    def to_toml(self) -> str:
        """The text of a model file that `fastepi.load` reads back as this model."""
        from fastepi.formats.toml import toml_text

        warn_of_writes(spec_of(self), "a model file")
        return toml_text(writing.document(self._written()))

    def to_sbml(self) -> str:
        """The text of an SBML Level 3 file that other simulators run to the same values."""
        from fastepi.formats.sbml.export import sbml_text

        warn_of_writes(spec_of(self), "SBML")
        return sbml_text(spec_of(self), self.description)

    def to_dict(self) -> dict[str, Any]:
        """The contents of the model's file, with its states and equations, as JSON types."""
        warn_of_writes(spec_of(self), "to_dict")
        extra = {"states": self.states, "equations": self.equations, "scenario": self.scenario}
        return dict(plain(writing.document(self._written()) | extra))

    def to_latex(self) -> str:
        """The equations, definitions and triggers, as a LaTeX ``aligned`` environment."""
        return latex.to_latex(self._written())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the flow diagram: a box for each of up to 25 compartments, and rates on arrows."""
        from fastepi.plot.flow_chart import plot_flow_chart

        return plot_flow_chart(self, ax)

    def _repr_latex_(self) -> str:
        return f"$${self.to_latex()}$$"

    def __repr__(self) -> str:
        return writing.summary(self._written())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model never changes; model.replace(...) derives another.")

    def __reduce__(self) -> tuple[Any, ...]:
        # Functions seldom pickle, so a model of one travels as its present graphs.
        return declared, (built(self).declaration,)

    def _by_entry(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        indexing = self._declaration.indexing
        return ByEntry(values, indexing) if indexing else MappingProxyType(values)

    def _written(self) -> Declaration:
        return writing.as_text(built(self).declaration)

    def _evaluated(
        self,
        roots: Callable[[Spec], Sequence[Expr]],
        t: ArrayLike,
        y: ArrayLike,
        params: Mapping[str, Any] | None,
    ) -> np.ndarray:
        spec, values, n = bind_spec(built(self), params)
        times, points = as_array(t, "t"), np.atleast_1d(as_array(y, "y"))
        if points.shape[-1] != len(self.states):
            raise InputError(
                f"y has shape {points.shape}, but its last axis must be the "
                f"{len(self.states)} states."
            )
        try:
            shape = np.broadcast_shapes(times.shape, points.shape[:-1], () if n is None else (n,))
        except ValueError:
            raise InputError("t, y and the parameters differ in their number of rows.") from None
        return Evaluator(roots(spec))(scope_at(self.states, points, values) | {"t": times}, shape)


def declared(declaration: Declaration, ready: Built | None = None) -> Model:
    """The model of ``declaration``."""
    model = object.__new__(Model)
    object.__setattr__(model, "_declaration", declaration)
    object.__setattr__(model, "_built", ready or _build(_traced(declaration)))
    return model


def built(model: Model) -> Built:
    """The graphs of ``model``: the same objects as last time, unless its function has changed."""
    if not isinstance(model, Model):
        advice = "Make one with fastepi.load or fastepi.Model.from_equations."
        if isinstance(model, str | PurePath):
            advice = f"Load it first, with fastepi.load({brief(str(model))})."
        elif callable(model):
            advice = "Wrap a function with fastepi.Model.from_function."
        raise InputError(f"Expected a fastepi.Model, not {brief(model)}. {advice}")
    current = model._built
    if model._declaration.retrace is not None:
        traced = _traced(model._declaration)
        before = current.declaration
        if (traced.equations, traced.written) != (before.equations, before.written):
            current = _build(traced)
            object.__setattr__(model, "_built", current)
    return current


def spec_of(model: Model) -> Spec:
    """The data form of ``model``."""
    return built(model).spec


def model_of(spec: Spec) -> Model:
    """A model whose data form is ``spec``."""
    declaration = declaration_of(spec)
    return declared(declaration, Built(declaration, spec, spec))


def _build(declaration: Declaration) -> Built:
    spec, varying = build(declaration), varying_of(declaration)
    return Built(declaration, spec, with_varying(spec, varying, frozenset(varying)))


def _traced(declaration: Declaration) -> Declaration:
    if declaration.retrace is None:
        return declaration
    rates, written = declaration.retrace()
    equations = dict(zip(declaration.states, rates, strict=True))
    return dataclasses.replace(declaration, retrace=None, equations=equations, written=written)
