"""What a solver may ask of a prior."""

from typing import Any, ClassVar, TypeVar

from jax import Array

from jaxpr.pytree import Pytree

P = TypeVar("P", bound="Prior")


class Prior(Pytree):
    """A subclass gives `apply`. It is `soft` if it only prefers some signals, and forbids none."""

    soft: ClassVar[bool] = True

    def apply(self, z: Array, step: Array | float, noise: Array | float) -> Array:
        """The proximal map, or projection, of z in the signal's own shape, after a gradient step of length `step`.

        `noise` is the deviation of an entry of the gradient, from which a prior takes its weight if it has none.
        """
        raise NotImplementedError

    def rescaled(self, unit: Any) -> "Prior":
        """The same prior for a signal that is counted in `unit`."""
        return _Rescaled(self, unit)

    @property
    def parts(self) -> tuple["Prior", ...]:
        return (self,)

    def find(self, kind: type[P]) -> P | None:
        """The part of that class, if there is one."""
        return next((part for part in self.parts if isinstance(part, kind)), None)

    def __and__(self, other: "Prior") -> "Prior":
        if not isinstance(other, Prior):
            return NotImplemented
        return joined(self, other)  # type: ignore[return-value]


class _Rescaled(Prior):
    inner: Prior
    unit: Array

    def apply(self, z: Array, step: Array | float, noise: Array | float) -> Array:
        return self.inner.apply(self.unit * z, step, self.unit * noise) / self.unit


class _Joined(Prior):
    members: tuple[Prior, ...]

    def apply(self, z: Array, step: Array | float, noise: Array | float) -> Array:
        for member in self.members:
            z = member.apply(z, step, noise)
        return z

    def rescaled(self, unit: Any) -> Prior:
        return _Joined(tuple(member.rescaled(unit) for member in self.members))

    @property
    def parts(self) -> tuple[Prior, ...]:
        return self.members


def joined(*priors: Prior | None) -> Prior | None:
    """One after another: the soft ones first, so that the constraints hold at the end."""
    parts = sorted((part for prior in priors if prior for part in prior.parts), key=lambda part: not part.soft)
    return _Joined(tuple(parts)) if len(parts) > 1 else next(iter(parts), None)


def is_soft(prior: Prior | None) -> bool:
    return prior is not None and any(part.soft for part in prior.parts)
