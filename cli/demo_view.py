"""What `tickhawk demo` draws: the estimate of the branching ratio beside the truth."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from tickhawk.cli.terminal import figure, table
from tickhawk.cli.values import format_duration
from tickhawk.engine.arrays import Floats
from tickhawk.engine.results import Report, Snapshot
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import SECOND

CHART_SECONDS = 60

_TRUTH, _ESTIMATE = "yellow", "bold cyan"
_BRAILLE_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_AXIS_WIDTH = 6


class DemoView:
    """A sink that remembers one symbol's estimates, and lays them out with the present state."""

    def __init__(self, symbol: str, truth: Callable[[str, int], float], settings: Settings) -> None:
        self._symbol, self._truth = symbol, truth
        self._model = f"{settings.kernel} kernel, {format_duration(settings.window)} window"
        self._estimates: deque[tuple[int, float]] = deque(maxlen=100 * CHART_SECONDS)

    async def publish(self, report: Report) -> None:
        self.note(report)

    def note(self, report: Report) -> None:
        """Remember the estimate in a report, if it is one for the chart."""
        if not isinstance(report, Snapshot) or report.symbol != self._symbol:
            return
        if report.branching_ratio is not None:
            self._estimates.append((report.time, report.branching_ratio))

    def lines(self, snapshots: Sequence[Snapshot]) -> Iterable[str]:
        """One plain line for each symbol, for a file or a pipe."""
        for snapshot in snapshots:
            clock = datetime.fromtimestamp(snapshot.time // SECOND, UTC).strftime("%H:%M:%S")
            symbol, truth, estimate, interval, rate, _ = self._row(snapshot)
            yield (
                f"{clock} {symbol:9}  n: truth {truth}, estimate {estimate} ({interval}; "
                f"{self._model})  intensity {rate}/s{'  burst' if snapshot.bursting else ''}"
            )

    def screen(
        self, snapshots: Sequence[Snapshot], url: str, width: int, height: int
    ) -> RenderableType:
        """The whole view, for a terminal of that size."""
        main = next(snapshot for snapshot in snapshots if snapshot.symbol == self._symbol)
        headings = ("symbol", "true n", "estimate", "95% interval", "events/s", "bursts")
        rows = min(max(height - 14 - len(snapshots), 3), 16)
        return Group(
            Text.assemble(("SIMULATED order books", "bold"), " through the real engine"),
            Text(f"Live page: {url}/   Metrics: {url}/metrics", no_wrap=True),
            Text(),
            Text.assemble(
                (f"Branching ratio n of {self._symbol}: ", "bold"),
                ("truth", _TRUTH),
                " (dotted) and ",
                ("estimate", _ESTIMATE),
            ),
            *self._chart(main.time, min(max(width - _AXIS_WIDTH, 20), 120), rows),
            Text(),
            table(self._model, headings, map(self._row, snapshots)),
            Text(),
            table(
                f"Intensity of {self._symbol}, events a second",
                main.types,
                [[f"{value:9,.0f}" for value in main.intensity]],
                words=0,
            ),
        )

    def _row(self, snapshot: Snapshot) -> tuple[str, ...]:
        assessment = snapshot.fit and snapshot.fit.assessment
        interval = assessment.branching_ratio_interval if assessment else None
        return (
            snapshot.symbol,
            figure(self._truth(snapshot.symbol, snapshot.time), ".2f"),
            figure(snapshot.branching_ratio, ".2f"),
            " to ".join(figure(end, ".2f") for end in interval) if interval else "no interval",
            f"{sum(snapshot.intensity):,.0f}",
            f"{'now, ' if snapshot.bursting else ''}{snapshot.bursts}",
        )

    def _chart(self, now: int, width: int, rows: int) -> Iterable[Text]:
        """Braille characters give each cell 2 by 4 dots."""
        ages = np.linspace(-CHART_SECONDS, 0, 2 * width)
        truth = np.array([self._truth(self._symbol, now + round(age * SECOND)) for age in ages])
        truth[1::2] = np.nan
        known = np.array([((time - now) / SECOND, n) for time, n in self._estimates]).reshape(-1, 2)
        estimate = np.interp(ages, *known.T, left=np.nan) if len(known) else ages * np.nan
        truths, estimates = _cells(truth, rows), _cells(estimate, rows)
        labels = {0: "1.0", rows // 2: "0.5", rows - 1: "0.0"}
        for row in range(rows):
            line = Text(f"{labels.get(row, ''):>4} │", no_wrap=True)
            for true, estimated in zip(truths[row], estimates[row], strict=True):
                dots = chr(0x2800 + (true | estimated)) if true or estimated else " "
                line.append(dots, _ESTIMATE if estimated else _TRUTH)
            yield line
        yield Text(f"{'':{_AXIS_WIDTH}}{f'{CHART_SECONDS} s ago':{width - 3}}now", no_wrap=True)


def _cells(values: Floats, rows: int) -> list[list[int]]:
    """The braille dots of a curve from 0 to 1, by row and column; NaN leaves a gap."""
    dots = np.zeros((4 * rows, len(values)), np.int64)
    drawn = np.flatnonzero(np.isfinite(values))
    dots[((1 - values[drawn].clip(0, 1)) * (4 * rows - 1)).round().astype(np.int64), drawn] = 1
    cells: list[list[int]] = np.einsum(
        "rycx,yx->rc", dots.reshape(rows, 4, -1, 2), _BRAILLE_BITS
    ).tolist()
    return cells
