"""What a study or a comparison returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hypnobeat.models.base import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Exhibit:
    """A table or a figure. A table's column names are its headings, and its index is not shown."""

    name: str
    """Names its file."""
    title: str
    content: "pd.DataFrame | Figure"
    caption: str = ""


@dataclass(frozen=True)
class Variant:
    """One cell of a study's grid of settings, which becomes a child run."""

    name: str
    parameters: Mapping[str, object]
    metrics: Mapping[str, float]


@dataclass(frozen=True)
class Result:
    summary: str
    """The finding in plain text, with an empty line between paragraphs."""
    metrics: Mapping[str, float]
    """A metric that is not finite is left out wherever the result shows."""
    exhibits: Sequence[Exhibit]
    variants: Sequence[Variant] = ()
    model: Model | None = None
    weaknesses: Sequence[str] = ()
    """What a user of the model should know."""
    warnings: Sequence[str] = ()
    """Doubts about the finding."""
    methods: str = ""
    """A paragraph that a paper can quote."""
    excluded: Mapping[int, str] = field(default_factory=dict)
    """Nights that the study left out, by their number in `CohortData.nights`, each with the reason."""
    held_out: Mapping[str, np.ndarray] = field(default_factory=dict)
    """By a night's fingerprint, its confusion matrix in cross-validation. A new version is judged by these."""
    inherited: Sequence[str] = ()
    """The fingerprints of the nights that its model knows through the model that it started from."""
