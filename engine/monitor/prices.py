"""Forecasts of the price's variance, scored against its squared change beside an EWMA."""

import heapq
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.arrays import Floats, Ints, fields_of, fill_fields
from tickhawk.engine.events.marks import Marks, find_mark
from tickhawk.engine.jit import brief_kernel, hot
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Forecast, VarianceScore
from tickhawk.engine.model.variance import price_variances, variance_rows
from tickhawk.engine.monitor.tracker import Tracker
from tickhawk.engine.ticks import NEVER, SECOND

_LIFETIMES = (5.0, 20.0, 80.0, 320.0)
"""Of the EWMAs, in horizons. The best in hindsight is reported, so that the rival is strong."""
_SIZE_MOVES = 200.0
"""The sizes of about so many moves are averaged."""
_MOST_OPEN = 1024

_PATH = np.dtype(
    [
        ("time", "i8"),  # Of the newest move taken in.
        ("price", "f8"),  # The sum of all moves.
        ("moves", "f8"),
        ("mean", "f8"),
        ("square", "f8"),
    ]
)
_GRID = np.dtype(
    [
        ("step", "i8"),  # A horizon. Changes of price are taken over steps of that length, since
        ("end", "i8"),  # those from move to move would count every bounce.
        ("start_price", "f8"),
        ("sums", "f8", len(_LIFETIMES)),
        ("weights", "f8", len(_LIFETIMES)),
        ("scored", "i8"),
        ("errors", "f8", 1 + len(_LIFETIMES)),  # Squared: the model's, then each EWMA's.
    ]
)


class PriceBoard:
    """It follows a stream of price moves, whose sizes it finds in their marks."""

    def __init__(self, horizons: Sequence[float]) -> None:
        self.horizons = tuple(horizons)
        self._path, self._grids = np.zeros(1, _PATH), np.zeros(len(horizons), _GRID)
        self._grids["step"] = [round(horizon * SECOND) for horizon in horizons]
        self._rows: tuple[Model | None, Floats | None] = None, None
        self.interrupt(-NEVER)

    def interrupt(self, when: int) -> None:
        """Give up the open forecasts, and go on with the moves after `when`."""
        self._open: list[tuple[int, int, list[float]]] = []
        """A heap: each one's end, its horizon's index, and the price then with the forecasts."""
        self._path["time"], self._grids["end"] = when, NEVER

    def follow(self, tracker: Tracker) -> None:
        """Take in the window's new moves, and score the forecasts that they have passed."""
        times, taken = tracker.time[tracker.rows], int(self._path["time"][0])
        if not len(times) or times[-1] <= taken:
            return
        times, marks = times[times.searchsorted(taken, "right") :], tracker.marks
        outages = tracker.unobserved(int(times[-1]))
        for start in outages[outages[:, 0] >= taken, 0].tolist():
            if start < times[-1]:
                self._score_before(times, marks, start + 1)
                _advance(self._path, self._grids, times, marks, start)
                self.interrupt(start)
        self._score_before(times, marks, int(times[-1]))
        _advance(self._path, self._grids, times, marks, int(times[-1]))

    def _score_before(self, times: Ints, marks: Marks, limit: int) -> None:
        while self._open and self._open[0][0] < limit:
            end, index, (price, *forecasts) = heapq.heappop(self._open)
            _advance(self._path, self._grids, times, marks, end)
            change = self._path["price"][0] - price
            self._grids["scored"][index] += 1
            self._grids["errors"][index] += (np.array(forecasts) - change**2) ** 2

    def added_to(
        self, forecasts: Sequence[Forecast], tracker: Tracker, when: int
    ) -> tuple[Forecast, ...]:
        """The forecasts made at `when`, with their variances."""
        variances = self._variances(tracker, when, tuple(one.horizon for one in forecasts))
        if not variances:
            return tuple(forecasts)
        return tuple(
            replace(f, price_variance=v) for f, v in zip(forecasts, variances, strict=True)
        )

    def _variances(
        self, tracker: Tracker, when: int, horizons: tuple[float, ...]
    ) -> Sequence[float] | None:
        """Of the change of price in each horizon after `when`, under the model in force."""
        assert tracker.model is not None
        if self._rows[0] is not tracker.model:
            self._rows = tracker.model, variance_rows(tracker.model, self.horizons)
        rows = (
            self._rows[1] if horizons == self.horizons else variance_rows(tracker.model, horizons)
        )
        *_, moves, mean, square = self._path.item()
        if rows is None or not moves:
            return None
        return price_variances(rows, tracker.state(when), mean, square)

    def issue(self, tracker: Tracker, when: int) -> None:
        """Note the forecasts at `when`, which no move has passed, and those of the rivals."""
        variances, price = (
            self._variances(tracker, when, self.horizons),
            float(self._path["price"][0]),
        )
        grids = self._grids.copy()
        _advance(self._path.copy(), grids, tracker.time[:0], tracker.marks, when)
        for index, (grid, variance) in enumerate(zip(grids, variances or (), strict=False)):
            if grid["weights"].all() and len(self._open) < _MOST_OPEN:
                forecasts = [price, variance, *(grid["sums"] / grid["weights"]).tolist()]
                heapq.heappush(self._open, (when + int(grid["step"]), index, forecasts))

    def scores(self) -> tuple[VarianceScore, ...]:
        """One for each horizon at which a forecast has been scored."""
        columns = self.horizons, self._grids["scored"].tolist(), self._grids["errors"].tolist()
        return tuple(
            VarianceScore(horizon, count, math.sqrt(own / count), math.sqrt(min(rivals) / count))
            for horizon, count, (own, *rivals) in zip(*columns, strict=True)
            if count
        )

    def save(self) -> dict[str, Any]:
        state = fields_of(self._path) | fields_of(self._grids)
        state["open"] = np.array([entry[:2] for entry in self._open], np.int64)
        return state | {"open_values": np.array([entry[2] for entry in self._open])}

    def load(self, saved: Mapping[str, Any]) -> None:
        """Under other horizons, the scores start afresh."""
        fill_fields(self._path, saved)
        if np.array_equal(saved["step"], self._grids["step"]):
            fill_fields(self._grids, saved)
            pairs = zip(saved["open"].tolist(), saved["open_values"].tolist(), strict=True)
            self._open = [(end, index, values) for (end, index), values in pairs]


@brief_kernel
def _advance(
    paths: NDArray[np.void], grids: NDArray[np.void], times: Ints, marks: Marks, until: int
) -> None:
    """Take in the new moves up to `until`. With no `times`, end the steps before it instead."""
    path: Any = paths[0]
    cursor = 0
    for m in range(np.searchsorted(times, path.time, "right"), len(times)):
        if times[m] > until:
            break
        path.time, row = times[m], find_mark(marks, cursor, times[m])
        _end_steps(grids, path.price, path.time)
        if row >= 0:
            cursor, move = row, marks[row]["move"]
            path.price += move
            path.moves = min(path.moves + 1, _SIZE_MOVES)
            path.mean += (abs(move) - path.mean) / path.moves
            path.square += (move**2 - path.square) / path.moves
    if not len(times):
        _end_steps(grids, path.price, until)


@hot
def _end_steps(grids: NDArray[np.void], price: float, when: int) -> None:
    """The price has stood still since the last move, so all steps but the first have no change."""
    for index in range(len(grids)):
        grid: Any = grids[index]
        if grid.end == NEVER:
            grid.end, grid.start_price = when + grid.step, price
        elif grid.end < when:
            steps = (when - 1 - grid.end) // grid.step + 1
            for k in range(len(_LIFETIMES)):
                kept = 1 - 1 / _LIFETIMES[k]
                first = grid.sums[k] * kept + (1 - kept) * (price - grid.start_price) ** 2
                grid.sums[k] = first * kept ** (steps - 1)
                grid.weights[k] = 1 - (1 - grid.weights[k]) * kept**steps
            grid.end, grid.start_price = grid.end + steps * grid.step, price
