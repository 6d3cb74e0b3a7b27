"""One round of `auto`: which stages run, and in what order. Round 0 polishes the start, and later rounds search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxpr.auto import beam, stages, vector_messages
from jaxpr.auto.evidence import CONVINCING, PLAUSIBLE
from jaxpr.auto.fit import Board, Fit
from jaxpr.auto.flow import Flow
from jaxpr.auto.stages import Entry, Workspace
from jaxpr.problems import Problem

_BEAM_ROUND = 2  # It takes as long as several others, so it waits until the first search has failed.
_FAULT_ROUND_EVERY = 3  # Without any sign of a fault, one round in this many still looks for one.


class _Turn(NamedTuple):
    number: Any
    starts: Array
    board: Board


class Round(NamedTuple):
    flow: Flow
    problem: Problem
    work: Workspace
    t: Any
    key: Any

    def play(self, board: Board) -> Board:
        if self.problem.likelihood is not None:
            return self._with_likelihood(board, afresh=np.True_)
        if not self.work.adopts:
            return self._plain(board)
        surely_faulty = board.best.faulty & board.best.white & (board.best.evidence >= CONVINCING)
        board = self.flow.when(~surely_faulty, self._plain, board)
        afresh = ~board.accepted & self._fault_is_possible(board)
        worth_a_look = board.best.suspicious & (board.best.evidence >= PLAUSIBLE / 2)
        return self.flow.when(afresh | worth_a_look, lambda board: self._with_likelihood(board, afresh), board)

    def _plain(self, board: Board) -> Board:
        """Least squares, as if every reading were sound."""
        number, has_beam = self._kind_of_search(self.t - 1, board), beam.suits(self.problem, self.work)
        by_beam = (self.t == _BEAM_ROUND) & has_beam

        def fresh(starts: Array) -> Array:
            searches = (self.t > 0) & ~by_beam
            if has_beam:
                starts = self.flow.when(by_beam, lambda _: self._run(beam.seek_by_beam), starts)
            if vector_messages.suits(self.problem, self.work):
                by_vamp = searches & (number > 0) & (number % 2 == 0)
                starts = self.flow.when(by_vamp, lambda _: self._run(vector_messages.seek_by_vamp, self.key), starts)
                searches &= ~by_vamp
            return self.flow.when(searches, lambda _: self._run(stages.seek, number, self.key), starts)

        def fit_from(z: Array, board: Board) -> Fit:
            fit = self.flow.repeat(
                lambda fit: fit.stints_left > 0,
                lambda fit: self._run(stages.least_squares, fit.x, fit.stints_left),
                board.best._replace(x=z, stints_left=np.int32(stages.stints(self.problem, self.work))),
            )
            return self.flow.when(~fit.exact, lambda fit: self._run(stages.examine_if_new, fit, board.best), fit)

        return self._try_starts(board, fresh, fit_from, best_first=np.False_, afresh=np.True_, related=by_beam)

    def _with_likelihood(self, board: Board, afresh: Any) -> Board:
        """The same under the problem's likelihood and any suspected faults: from a suspicious fit, and `afresh`."""
        number = self._kind_of_search(board.fault_rounds, board)

        def fresh(starts: Array) -> Array:
            if self.problem.likelihood is None:  # Otherwise the solver's start has allowed for it already.
                starts = self.flow.when(self.t == 0, lambda _: self._run(stages.robust_start, self.key), starts)
            return self.flow.when(self.t > 0, lambda _: self._run(stages.robust_seek, number, self.key), starts)

        def fit_from(z: Array, board: Board) -> Fit:
            return self._run(stages.most_likely, z, number, board.best.cost)

        board = self._try_starts(board, fresh, fit_from, board.best.suspicious, afresh)
        return board._replace(fault_rounds=board.fault_rounds + (afresh & (self.t > 0)))

    def _try_starts(
        self,
        board: Board,
        fresh: Callable[[Array], Array],
        fit_from: Callable[[Array, Board], Fit],
        best_first: Any,
        afresh: Any,
        related: Any = np.False_,
    ) -> Board:
        """Fit from one start after another until a fit is accepted. Turn −1 is from the best fit so far.

        `related` starts have one origin, so they count as one when they agree.
        """
        places = stages.places(self.problem, self.work)
        last = (afresh & (self.t > 0)) * np.int32(places - 1) - ~afresh

        def take_turn(turn: _Turn) -> _Turn:
            starts = self.flow.when(turn.number == 0, fresh, turn.starts)
            fit = fit_from(starts[turn.number], turn.board)
            searched = (self.t > 0) & (turn.number >= 0) & ~(related & (turn.number > 0))
            entry = Entry(searched, self.t - (turn.number < last), acquits=turn.number < 0)
            return _Turn(turn.number + 1, starts, self._run(stages.record, turn.board, fit, entry))

        first = _Turn(-best_first.astype(np.int32), board.best.x[None].repeat(places, axis=0), board)
        return self.flow.repeat(lambda turn: (turn.number <= last) & ~turn.board.accepted, take_turn, first).board

    def _kind_of_search(self, number: Any, board: Board) -> Any:
        """Odd rounds of a dense search are reflections. They suit rows that are alike, as a close misfit shows."""
        can_invert = self.work.gram_inverse is not None
        alike = ~board.best.white & (board.best.evidence >= CONVINCING) & can_invert
        return number + alike * (number + 1)

    def _fault_is_possible(self, board: Board) -> Any:
        shown = (board.best.faulty & board.best.white) | (self.t % _FAULT_ROUND_EVERY == _FAULT_ROUND_EVERY - 1)
        # Once there is a good fit, its residual tells more than the readings alone.
        unexplained = ~board.accepted & ~shown & (board.best.evidence < PLAUSIBLE)
        return self.flow.when(unexplained, lambda _: self._run(stages.readings_look_odd), shown)

    def _run(self, stage: Callable[..., Any], *arguments: Any) -> Any:
        return self.flow.run(stage, self.problem, self.work, *arguments)
