"""What a run gives. Every bound in a Result has been accepted by the checker."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from exactfp.errors import InputError
from exactfp.files import write_whole


@dataclass(frozen=True)
class HierarchyBound:
    """A lower bound on the model's largest error. No density of this order exceeds `ceiling`."""

    method: str
    order: int
    lower: Fraction
    ceiling: Fraction | None = None


@dataclass(frozen=True)
class ModelBounds:
    """Bounds on the largest error in the (1+e) model. They say nothing about a machine."""

    lower: Fraction | None = None
    upper: Fraction | None = None


@dataclass(frozen=True)
class IeeeBounds:
    """Bounds on the largest error in IEEE 754 arithmetic. The input `witness` has an error of at least `lower`."""

    lower: Fraction | None = None
    upper: Fraction | None = None
    witness: Mapping[str, Fraction] | None = None


@dataclass(frozen=True)
class PartBounds:
    """The bounds on one number of a result that has several, counted from 0 in row-major order."""

    index: int
    status: str
    model: ModelBounds
    ieee: IeeeBounds


@dataclass(frozen=True)
class Contribution:
    """One place in the source, and its estimated share of the error. `count` operations come from it."""

    share: float
    operation: str
    line: int
    column: int
    text: str
    count: int
    marks: tuple[str, ...]
    _span: tuple[int, int] = field(repr=False)


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome for one program. What was not computed is None, and `notes` says why."""

    name: str
    status: str
    precision: str | None = None
    inputs: str | None = None
    error: str = "abs"
    n: int | None = None
    m: int | None = None
    hierarchy: HierarchyBound | None = None
    model: ModelBounds = ModelBounds()
    ieee: IeeeBounds = IeeeBounds()
    parts: tuple[PartBounds, ...] = ()
    max_error: str | None = None
    explanation: tuple[Contribution, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)
    _interrupted: bool = False
    _certificate: str | None = None
    _html: str | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate, whole or not at all."""
        if self._certificate is None:
            raise InputError(f"{self.name}: no bound was proven, so there is no certificate to write.")
        write_whole(path, self._certificate.encode())

    def __repr__(self) -> str:
        from exactfp.report.text import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from exactfp.report.notebook import card

        return card(self)
