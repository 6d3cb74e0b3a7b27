"""The compiled programs of `solve` and of sweeps: few in memory, and kept on disk for later processes."""

from jaxpr.programs.calling import call

__all__ = ["call"]
