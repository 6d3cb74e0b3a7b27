"""What solvers, operators and the planner may ask of a back end, with each answer in plain array code."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxpr._linalg import leading_on_columns
from jaxpr._numerics import abs2, adjoint_matmul, matmul
from jaxpr.backends.ranking import Support

if TYPE_CHECKING:
    from jaxpr.operators import Dense
    from jaxpr.problems import Problem
    from jaxpr.solvers import ThresholdedGradientSolver

T = TypeVar("T")
SIMILAR_HEIGHTS = 1.5  # Side by side, every lane pays for the tallest, so only those within this ratio are joined.


class Needs(NamedTuple):
    """What a solver tells a back end about itself."""

    side_by_side: bool = True  # Even a CPU solves problems that share a matrix faster together than in turn.
    reads_rows: bool = False  # It multiplies one vector at a time, and never needs the matrix whole.
    matrix_copies: int = 0  # Its working memory for each problem, in arrays as large as the matrix.
    vectors: int = 0  # And in further signals, which it has fewer of if they are long.
    inverts: bool = False  # It factorises the smaller of AᴴA and AAᴴ, so it cannot pad a wide matrix to a tall one.
    cheap_steps: bool = False  # A step takes about as long as a test for stopping may.
    one_core: bool = False  # A step takes microseconds, so that the whole loop is best compiled as one function.
    slow_to_compile: bool = False  # So its step should stand in a program only once.


class Backend:
    """A lane is one of several problems that share a matrix and a compiled solver."""

    name: ClassVar[str]
    shares_host_memory: ClassVar[bool] = False  # So that NumPy is as near to the matrix as compiled code is.
    screens: ClassVar[bool] = False  # Whether it has a use for a bound on the norms of the columns.

    def adjoint(self, dense: "Dense", r: Array) -> Array:
        """Aᴴ r."""
        return adjoint_matmul(dense.matrix, r)

    def marginals(self, dense: "Dense", weights: Array) -> Array:
        """weights @ |A|²."""
        return matmul(weights, abs2(dense.to_matrix()))

    def row_energies(self, dense: "Dense") -> Array:
        return jnp.sum(abs2(dense.to_matrix()), axis=1)

    def stacked_columns(self, dense: "Dense", support: Support) -> Array:
        """The support's columns as the rows of an array, with zeros for the inactive ones."""
        return (dense.columns(support.indices) * support.active).T

    def leading_on_support(self, stack: Array, weights: Array, support: Support, dtype: DTypeLike) -> Array:
        """The leading eigenvector of Aᴴ diag(weights) A on a support, whose columns are the rows of `stack`."""
        return leading_on_columns(stack.T, weights, support.active, dtype)

    def top(self, scores: Array, k: ArrayLike, bound: int) -> Array:
        """`bound` positions, of which the first k are those of the largest scores."""
        return lax.top_k(scores, bound)[1]

    def fused(self, work: Callable[[], T]) -> T:
        """`work()`, which is many small operations."""
        return work()

    def screened(self, solver: "ThresholdedGradientSolver", problem: "Problem") -> Any:
        """The solver, or a stand-in that takes the same steps with fewer passes over a stored matrix."""
        return solver

    def repeat(self, running: Callable[[T], Array], step: Callable[[T], T], loop: T, needs: Needs) -> T:
        """A solver's main loop."""
        return lax.while_loop(running, step, loop)

    def most_padding(self, needs: Needs, slight: bool) -> float:
        """The ratio of heights up to which lanes share a program. `slight`: little but the passes grows with m."""
        return SIMILAR_HEIGHTS

    def lanes_side_by_side(self, needs: Needs, lanes: int) -> int:
        return lanes

    def reads_in_place(self, needs: Needs, width: int) -> bool:
        """Whether each lane reads its own rows of the shared matrix as they are stored."""
        return False

    def trials_side_by_side(self) -> int:
        """The most on one device."""
        raise NotImplementedError
