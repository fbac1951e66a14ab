"""What `tickhawk demo` draws: the estimate of the branching ratio beside the truth."""

import asyncio
import contextlib
import itertools
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime

import numpy as np
from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from tickhawk.cli.summaries import ratio_cells
from tickhawk.cli.terminal import console, figure, table
from tickhawk.cli.values import format_duration
from tickhawk.engine.arrays import Floats
from tickhawk.engine.live import Observable
from tickhawk.engine.model.results import RatioPoint, Snapshot
from tickhawk.engine.settings import Settings
from tickhawk.engine.ticks import SECOND

CHART_SECONDS = 60

_TITLE = "SIMULATED order books"
_FRAME_SECONDS, _LINE_SECONDS = 0.25, 1.0
_TRUTH, _ESTIMATE = "yellow", "bold cyan"
_BRAILLE_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_AXIS_WIDTH = 6


class DemoView:
    """A chart of one symbol's estimates, above the present state of all."""

    def __init__(self, symbol: str, truth: Callable[[int], float], settings: Settings) -> None:
        self._symbol, self._truth = symbol, truth
        self._model = f"{settings.kernel} kernel, {format_duration(settings.window)} window"

    async def watch(self, engine: Observable, url: str | None, seconds: float) -> None:
        """From the first estimates on, redraw a terminal, or add lines to a file or a pipe."""
        while not (now := engine.overview().snapshots) or not all(one.fit for one in now):
            await asyncio.sleep(0.02)
        ends, screen = time.monotonic() + seconds, console()
        drawn = sys.stdout.isatty() and not (screen.is_dumb_terminal or screen.options.ascii_only)
        with contextlib.ExitStack() as stack:
            if drawn:
                live = stack.enter_context(Live(console=screen, auto_refresh=False))
            else:
                print(f"{_TITLE}, from a minute ago; n is the branching ratio ({self._model})")
            while True:
                now = engine.overview().snapshots
                if drawn:
                    past = engine.trace(self._symbol, 1, 1).ratios
                    live.update(self.screen(now, past, url, screen.size), refresh=True)
                else:
                    print(*self.lines(now), sep="\n", flush=True)
                if (left := ends - time.monotonic()) <= 0:
                    return
                await asyncio.sleep(min(left, _FRAME_SECONDS if drawn else _LINE_SECONDS))

    def lines(self, snapshots: Sequence[Snapshot]) -> Iterable[str]:
        """One plain line for each symbol."""
        for snapshot in snapshots:
            clock = datetime.fromtimestamp(snapshot.time // SECOND, UTC).strftime("%H:%M:%S")
            symbol, truth, estimate, interval, adjusted, rate, bursts = self._row(snapshot)
            yield (
                f"{clock} {symbol}  true n {truth}  estimate {estimate} ({interval})  "
                f"adjusted {adjusted}  intensity {rate}/s  bursts {bursts}"
            )

    def screen(
        self,
        snapshots: Sequence[Snapshot],
        past: Sequence[RatioPoint],
        url: str | None,
        size: tuple[int, int],
    ) -> RenderableType:
        """The whole view, for a terminal of that size."""
        width, height = size
        main = next(snapshot for snapshot in snapshots if snapshot.symbol == self._symbol)
        headings = (
            "symbol",
            "true n",
            "floor to estimate",
            "95% interval",
            "adjusted",
            "intensity/s",
            "bursts",
        )
        # An odd number, so that 0.5 has a row.
        rows = min(max(height - 14 - len(snapshots), 3), 15) | 1
        title = f"{self._model}: a shift takes one window to show in full"
        by_type = zip(main.types, main.intensity, strict=True)
        return Group(
            Text.assemble((_TITLE, "bold"), " through the real engine. Ctrl-C stops."),
            _line(f"Live page: {url}/   Metrics: {url}/metrics" if url else ""),
            Text(),
            Text.assemble(
                (f"Branching ratio n of {self._symbol}: ", "bold"),
                ("truth", _TRUTH),
                " (dotted) and ",
                ("estimate", _ESTIMATE),
            ),
            *self._chart(past, main.time, min(max(width - _AXIS_WIDTH, 20), 120), rows),
            Text(),
            table(title, headings, map(self._row, snapshots)),
            Text(),
            Text(f"Intensity of {self._symbol}, events a second", "bold"),
            _line("".join(f"{name} {value:<5.0f}" for name, value in by_type)),
        )

    def _row(self, snapshot: Snapshot) -> tuple[str, ...]:
        return (
            snapshot.symbol,
            figure(self._truth(snapshot.time), ".2f"),
            *ratio_cells(snapshot.fit, ".2f"),
            f"{sum(snapshot.intensity):,.0f}",
            f"{snapshot.bursts}{' (now)' if snapshot.bursting else ''}",
        )

    def _chart(self, past: Sequence[RatioPoint], now: int, width: int, rows: int) -> Iterable[Text]:
        """Braille characters give each cell 2 by 4 dots."""
        ages = np.linspace(-CHART_SECONDS, 0, 2 * width)
        truth = np.array([self._truth(now + round(age * SECOND)) for age in ages])
        truth[np.arange(len(truth)) % 3 > 0] = np.nan
        fitted = [(point.time - now) / SECOND for point in past]
        estimate = np.interp(ages, fitted, np.array([p.ratio for p in past], float), left=np.nan)
        truths, estimates = _cells(truth, rows), _cells(estimate, rows)
        labels = {0: "1.0", rows // 2: "0.5", rows - 1: "0.0"}
        for row in range(rows):
            line = _line(f"{labels.get(row, ''):>4} │")
            cells = zip(truths[row], estimates[row], strict=True)
            for estimated, run in itertools.groupby(cells, lambda cell: cell[1] > 0):
                dots = "".join(chr(0x2800 + (a | b)) if a or b else " " for a, b in run)
                line.append(dots, _ESTIMATE if estimated else _TRUTH)
            yield line
        yield _line(f"{'':{_AXIS_WIDTH}}{f'{CHART_SECONDS} s ago':{width - 3}}now")


def _line(text: str) -> Text:
    return Text(text, no_wrap=True, overflow="crop")


def _cells(values: Floats, rows: int) -> list[list[int]]:
    """The braille dots of a curve from 0 to 1, by row and column; NaN leaves a gap."""
    dots = np.zeros((4 * rows, len(values)), np.int64)
    drawn = np.flatnonzero(np.isfinite(values))
    dots[((1 - values[drawn].clip(0, 1)) * (4 * rows - 1)).round().astype(np.int64), drawn] = 1
    cells: list[list[int]] = np.einsum(
        "rycx,yx->rc", dots.reshape(rows, 4, -1, 2), _BRAILLE_BITS
    ).tolist()
    return cells
