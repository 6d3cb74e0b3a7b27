"""The checked way in: `solve` validates and scales on the host, then calls the pure core."""

from jaxpr.front_door.solution import Solution
from jaxpr.front_door.solving import solve

__all__ = ["Solution", "solve"]
