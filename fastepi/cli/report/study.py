"""What a report is about, and the results that several of its sections need."""

from __future__ import annotations

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

import fastepi as fe
from fastepi.analysis import defaults
from fastepi.analysis.attractors.horizon import horizon
from fastepi.analysis.overview import Overview, analyze
from fastepi.cli.delivery import drawn
from fastepi.cli.report.document import Figure, Paragraph
from fastepi.cli.report.wording import Wording
from fastepi.cli.varying import Varied, varied_parameters
from fastepi.model.declaration import Declaration
from fastepi.model.model import Model, built
from fastepi.model.region import Region
from fastepi.model.writing import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastepi.fitting.result import Fit

_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@dataclass
class Study:
    """A model, fitted if there are data, and the report's options.

    ``words`` are those of the command line that name the model, the data and the folder.
    """

    model: Model
    title: str
    words: list[str]
    formats: list[str]
    n: int
    seed: int
    given_span: tuple[float, float] | None
    given_varied: list[Varied]
    cycles: bool
    proof_seconds: float
    fit: Fit | None

    @cached_property
    def declaration(self) -> Declaration:
        return as_text(built(self.model).declaration)

    @cached_property
    def say(self) -> Wording:
        return Wording(self.declaration)

    @cached_property
    def overview(self) -> Overview:
        return analyze(self.model)

    @cached_property
    def region(self) -> Region:
        return defaults.region_of(self.model)

    @cached_property
    def stability(self) -> fe.StabilityReport:
        return fe.check_stability(self.model, n=self.n, seed=self.seed)

    @cached_property
    def start(self) -> np.ndarray:
        """The model's initial values, or else a random start."""
        if self.model.initial:
            return np.array([self.model.initial[name] for name in self.model.states])
        return defaults.random_starts(self.region, 1, self.seed)[0]

    @cached_property
    def span(self) -> tuple[float, float]:
        begin = self.fit.t0 if self.fit else 0.0
        return self.given_span or (begin, begin + horizon(self.model, self.start).end)

    @cached_property
    def varied(self) -> list[Varied]:
        return self.given_varied or varied_parameters(self.model, None)

    def paragraphs(self, *sentences: str | None) -> list[Paragraph]:
        """A paragraph for each that is not empty."""
        return [Paragraph(self.say(text)) for text in sentences if text]

    def figure(self, name: str, draw: Callable[[], Axes], caption: str) -> Figure:
        """A drawing in each format that is wanted, with the same bytes each time."""
        images = {kind: io.BytesIO() for kind in self.formats}
        with drawn(draw) as made:
            for kind, image in images.items():
                made.savefig(image, format=kind, dpi=150, metadata=_UNDATED[kind])
            inches = made.get_figwidth()
        saved = {kind: image.getvalue() for kind, image in images.items()}
        return Figure(name, saved, inches, self.say(caption), caption)
