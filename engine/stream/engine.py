"""The streaming engine: it routes ticks to their streams, and answers for all of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tickhawk.engine.arrays import Codes, Floats, Ints
from tickhawk.engine.errors import InputError, as_number, as_whole_number, wrong_type
from tickhawk.engine.events.translator import may_need_translator
from tickhawk.engine.events.types import CODES, Router
from tickhawk.engine.model import Model
from tickhawk.engine.model.results import Forecast, Report, Scores, Snapshot, Totals, Trace
from tickhawk.engine.monitor.forecast import forecast
from tickhawk.engine.settings import Settings, or_defaults
from tickhawk.engine.stream import checkpoint, given
from tickhawk.engine.stream.accounts import Accounts
from tickhawk.engine.stream.ingest import ingest_one
from tickhawk.engine.stream.refit import Refit
from tickhawk.engine.stream.remarks import Remarks
from tickhawk.engine.stream.stream import Stream
from tickhawk.engine.ticks import ITEMS, TIME_LIMIT, Dropped, Item, Outage, TickBatch, as_instant

_EARLIEST = -TIME_LIMIT // 8


class Engine:
    """Keeps each symbol's intensity current, and refits its model on a rolling window.

    Times are integer nanoseconds. It is not thread-safe; only `Refit.run` may leave its thread.

    >>> engine = Engine(Settings(kernel="exp"))
    >>> _ = engine.update("BTCUSDT", [1_000_000_000, 1_500_000_000, 3_000_000_000])
    >>> engine.snapshot("BTCUSDT").status
    'warming_up'
    >>> engine.intensity("BTCUSDT")
    {'trade': 1.5}

    By default a fit runs inside the update that makes it due, so results depend on the ticks
    alone. With `deferred`, updates never fit: the caller runs the jobs that `due` hands out.

    With `model`, a symbol has no warm-up: that model is in force from its first event until its
    first fit, which under `refit=None` never comes.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        deferred: bool = False,
        model: Model | None = None,
    ) -> None:
        self._settings, self._model = or_defaults(settings), model
        if model is not None:
            self._settings = given.settings_for(model, self._settings)
        self._settings.check_streaming()
        self._deferred = deferred
        self._router = Router(self._settings)
        self._streams: dict[str, Stream] = {}
        self._waiting: dict[str, Stream] = {}
        self._accounts = Accounts()
        self._map: Callable[..., Iterable[Any]] = map
        self._remarks = (
            Remarks(self._settings) if deferred and may_need_translator(self._settings) else None
        )

    # Ticks in

    def update(
        self, symbol: str, time: ArrayLike, kind: ArrayLike = "trade", side: ArrayLike | None = None
    ) -> Sequence[Report]:
        """Take one tick, or columns of them, for one symbol.

        `kind` is trade, add, cancel or quote, and `side` is buy or sell (bid or ask).
        Gives a snapshot for each refit that the ticks set off, and any bursts.
        """
        if type(time) is np.int64:
            time = int(time)
        if type(time) is int and _EARLIEST <= time <= TIME_LIMIT:
            try:
                stream, code = self._streams[symbol], CODES[kind][side]
            except (KeyError, TypeError):
                pass
            else:
                if stream.direct:
                    self._accounts.received += 1
                    reason = ingest_one(stream.tracker.memory, time, code)
                    return stream.finish_tick(reason, time, code) if reason else ()
        if self._settings.events == "price":
            raise InputError("update takes no prices; under events='price', feed a TickBatch")
        return self.feed(TickBatch.of(symbol, time, kind, side))

    def feed(self, item: Item) -> Sequence[Report]:
        """Take whatever a source yields: a `TickBatch`, an `Outage` or a `Dropped`."""
        if isinstance(item, TickBatch):
            self._accounts.received += len(item.time)
            if self._remarks and self._accounts.received >= self._remarks.due:
                self._remarks.review(self._streams.values(), self._accounts.received)
            if self._router.is_plain(item):
                stream = self._stream(item.symbols[0])
                if stream.direct and item.bid is None:
                    found = stream.admit(item.time, item.kind, item.side)
                else:
                    found = stream.take(item, item.kind)
                return [report for _, report in found] if found else ()
            shares = []
            for name, rows, kind, clashes in self._router.split(item):
                if clashes:
                    self._accounts.drop("group_name", len(rows))
                else:
                    shares.append((self._stream(name), item, rows, kind))
            found = [pair for reports in self._map(_ingest, shares) for pair in reports]
            return [report for _, report in sorted(found, key=lambda pair: pair[0])]
        if isinstance(item, Outage):
            names = self._router.interrupted(item, self._streams)
            return [report for name in names for report in self._streams[name].note_outage(item)]
        if not isinstance(item, Dropped):
            raise wrong_type("an item", item, ITEMS)
        self._count_drop(item)
        return ()

    def flush(self) -> Sequence[Report]:
        """End the data: accept the ticks that are held, and run the fits that are still due."""
        return [report for name in self.symbols for report in self._streams[name].flush()]

    def _stream(self, name: str) -> Stream:
        stream = self._streams.get(name)
        if stream is None:
            stream = self._streams[name] = self._new_stream(name)
            self._accounts.open(stream)
        return stream

    def _new_stream(self, name: str) -> Stream:
        return Stream(name, self._settings, self._announce if self._deferred else None, self._model)

    def _count_drop(self, drop: Dropped) -> None:
        self._accounts.received += drop.count
        name = None if drop.symbol is None else self.stream_name(drop.symbol)
        if name in self._streams:
            self._streams[name].dropped[drop.reason] += drop.count
        else:
            self._accounts.drop(drop.reason, drop.count, name)

    # Numbers out

    def intensity(self, symbol: str, time: ArrayLike | None = None) -> dict[str, float]:
        """Events a second, by type, at `time`: from the events strictly before it.

        By default, just after the newest event. While warming up it is the plain mean rate.
        """
        stream = self._find(symbol)
        values = stream.intensities(_instant(time))
        return dict(zip(stream.tracker.types.names, values, strict=True))

    def snapshot(self, symbol: str, time: ArrayLike | None = None) -> Snapshot:
        """All that is known of a symbol at `time`, or at its newest event if that is later."""
        return self._find(symbol).snapshot(_instant(time))

    def forecast(
        self,
        symbol: str,
        horizons: float | Sequence[float] | None = None,
        time: ArrayLike | None = None,
        *,
        paths: int = 1000,
        seed: int | None = 0,
    ) -> tuple[Forecast, ...]:
        """What to expect in each horizon (seconds; by default the settings') after `time`.

        Quantiles come from `paths` simulated futures; with 0 there are none. Under a nonlinear link
        the whole forecast does. While the symbol is warming up, there is no forecast.
        """
        stream = self._find(symbol)
        given = self._settings.horizons if horizons is None else np.ravel(horizons).tolist()
        ahead = replace(self._settings, horizons=given).horizons
        when = stream.model_time(_instant(time))
        if when is None:
            return ()
        made = forecast(stream.tracker, stream.level(), when, ahead, paths, seed)
        prices = stream.monitor.prices if stream.monitor else None
        return prices.added_to(made, stream.tracker, when) if prices else made

    def state(self, symbol: str, time: ArrayLike | None = None) -> Floats:
        """S[type, scale] at `time`, by default at the newest event: where `simulate` can start."""
        stream = self._find(symbol)
        when = stream.model_time(_instant(time))
        if when is None:
            raise InputError(f"{symbol!r} is warming up, and has no state until its first fit")
        return stream.tracker.state(when)

    def scores(self, symbol: str) -> Scores:
        """How well the models have predicted the symbol's events so far."""
        stream = self._find(symbol)
        forecasts = stream.monitor.scoreboard.scores(stream.tracker) if stream.monitor else ()
        prices = stream.monitor.prices.scores() if stream.monitor and stream.monitor.prices else ()
        return replace(stream.tracker.scores(), forecasts=forecasts, price_variances=prices)

    def trace(
        self, symbol: str, seconds: float, points: int, time: ArrayLike | None = None
    ) -> Trace:
        """The events of the last `seconds`, and the mean intensity over `points` equal steps."""
        seconds = as_number("seconds", seconds, 1e-9, 1e9, "a positive number, up to 1e9")
        points = as_whole_number("points", points)
        return self._find(symbol).trace(seconds, points, _instant(time))

    def last_event_time(self, symbol: str) -> int | None:
        """The time of the symbol's newest event, if it has had one."""
        return self._find(symbol).last_event_time

    def gaps(self, symbol: str) -> Floats:
        """The seconds between the events of the symbol's window, but for those with an outage."""
        return self._find(symbol).gaps()

    def stream_name(self, symbol: str) -> str:
        """The name that a symbol is published under: its group's, or its own."""
        return self._router.name(symbol)

    @property
    def symbols(self) -> tuple[str, ...]:
        """The symbols and groups seen, sorted."""
        return tuple(sorted(self._streams))

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def totals(self) -> Totals:
        """What has become of every tick that this engine received."""
        return self._accounts.totals(self._streams.values())

    def _find(self, symbol: str) -> Stream:
        try:
            return self._streams[self.stream_name(symbol)]
        except KeyError:
            raise KeyError(f"no ticks have come for {symbol!r}") from None

    # Refits off the loop

    def due(self, limit: int | None = None) -> list[Refit]:
        """Up to `limit` fits to run, longest waiting first, and never two for one stream.

        A stream that falls due again while it waits is fitted once, at the later time.
        """
        jobs: list[Refit] = []
        served = []
        for name, stream in self._waiting.items():
            if len(jobs) == limit:
                break
            if stream.in_flight is None:
                served.append(name)
                if job := stream.take_refit():
                    jobs.append(job)
        for name in served:
            del self._waiting[name]
        return jobs

    def apply(self, job: Refit) -> Sequence[Report]:
        """Swap in the result of a job that has run. If it failed, the last good fit stays."""
        stream = self._streams.get(job.symbol)
        return stream.apply(job) if stream else ()

    def _announce(self, stream: Stream) -> None:
        self._waiting[stream.name] = stream

    # Streams in and out

    def save(self, symbol: str) -> dict[str, Any]:
        """A copy of a stream's whole state: a flat, versioned map of numbers, text and arrays."""
        return checkpoint.save(self._find(symbol))

    def load(self, symbol: str, state: dict[str, Any]) -> None:
        """Restore what `save` gave, in place of any stream of that name."""
        symbol = self.stream_name(symbol)
        stream = self._new_stream(symbol)
        checkpoint.load(stream, state)
        if symbol in self._streams:
            self.remove(symbol)
        self._streams[symbol] = stream
        self._accounts.open(stream)
        if self._remarks:
            self._remarks.note_loaded(stream)
        if stream.due is not None:
            self._announce(stream)

    def remove(self, symbol: str) -> None:
        """Forget a stream. Its ticks stay in the totals."""
        stream = self._find(symbol)
        self._accounts.close(stream)
        del self._streams[stream.name]
        self._waiting.pop(stream.name, None)


def spread_streams(engine: Engine, map: Callable[..., Iterable[Any]]) -> None:
    """Let a batch's streams, which share nothing, take their ticks and fit on `map`'s threads."""
    if not engine._deferred:
        engine._map = map


def _ingest(share: tuple[Stream, TickBatch, Ints, Codes]) -> list[tuple[int, Report]]:
    stream, batch, rows, kind = share
    reports = stream.take(batch, kind, rows)
    return [(rows[row], report) for row, report in reports]


def _instant(time: ArrayLike | None) -> int | None:
    return None if time is None else as_instant("time", time)
