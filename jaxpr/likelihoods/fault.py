"""A fault of a detector: a likelihood that wraps another."""

from typing import Any, ClassVar, Self

from jax import Array

from jaxpr.errors import InputError
from jaxpr.likelihoods.base import L, Likelihood
from jaxpr.likelihoods.gaussian import Gaussian


class Fault(Likelihood):
    """It leaves to `noise` whatever it does not change. `order` is its place between the light and the file."""

    order: ClassVar[int]
    noise: Likelihood = Gaussian()

    def __post_init__(self) -> None:
        name = type(self).__name__
        if not isinstance(self.noise, Likelihood):
            raise InputError(
                f"{name} wraps a likelihood, such as Gaussian(); got {self.noise!r}. Name other arguments."
            )
        if self.noise.find(type(self)) is not None:
            raise InputError(f"{name} is given twice")

    def expected(self, fitted: Array) -> Array:
        return self.noise.expected(fitted)

    def corrected(self, amplitudes: Array) -> Array:
        return self.noise.corrected(amplitudes)

    def informative(self, fitted: Array, amplitudes: Array) -> Array:
        return self.noise.informative(fitted, amplitudes)

    def rescaled(self, unit: Any) -> Self:
        return self.replace(noise=self.noise.rescaled(unit))

    @property
    def base(self) -> Likelihood:
        return self.noise.base

    def find(self, kind: type[L]) -> L | None:
        return self if isinstance(self, kind) else self.noise.find(kind)

    def swap(self, old: Likelihood, new: Likelihood) -> Likelihood:
        return new if self is old else self.replace(noise=self.noise.swap(old, new))


def faults_of(likelihood: Likelihood) -> list[Fault]:
    """From the outermost in."""
    return [likelihood, *faults_of(likelihood.noise)] if isinstance(likelihood, Fault) else []


def combined(likelihood: Likelihood, *more: Fault) -> Likelihood:
    """Its faults and some more, in the order in which light meets them, however they were nested."""
    whole = likelihood.base
    for fault in sorted([*faults_of(likelihood), *more], key=lambda fault: fault.order):
        whole = fault.replace(noise=whole)
    return whole


def edited(likelihood: Likelihood, kind: type[Likelihood], **changes: Any) -> Likelihood:
    """A copy in which the part of that class, if there is one, has other parameters."""
    part = likelihood.find(kind)
    return likelihood if part is None else likelihood.swap(part, part.replace(**changes))


def without(likelihood: Likelihood, kind: type[Fault]) -> Likelihood:
    fault = likelihood.find(kind)
    return likelihood if fault is None else likelihood.swap(fault, fault.noise)
