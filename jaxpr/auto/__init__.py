"""The default solver."""

from jaxpr.auto.solver import Auto

__all__ = ["Auto"]
