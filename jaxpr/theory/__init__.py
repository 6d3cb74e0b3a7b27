"""State evolution: what message passing, and what any method, achieves on large random problems.

The figures are limits as n grows with m and k in proportion. At small k a search from many starts can beat them.
"""

from jaxpr.theory.predictions import predicted_error, threshold

__all__ = ["predicted_error", "threshold"]
