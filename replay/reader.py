"""`read`: files of any known format as one stream in time order."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tickhawk.engine.errors import InputError
from tickhawk.engine.ticks import BOOK, Dropped, Item, Outage, TickBatch
from tickhawk.replay.archives import Archive
from tickhawk.replay.compression import CutOff
from tickhawk.replay.formats.lobster import without_twins
from tickhawk.replay.formats.protocol import Contents, format_of
from tickhawk.replay.formats.recording import join_rotated
from tickhawk.replay.inputs import Paths, expand, sources_of
from tickhawk.replay.memory import Held, HeldSource
from tickhawk.replay.merging import merge
from tickhawk.replay.options import ReadOptions
from tickhawk.replay.origin import Doubt
from tickhawk.replay.sorting import Sorter
from tickhawk.replay.source import Source
from tickhawk.replay.traits import Trait, traits_of

_MOST_LISTED_SYMBOLS = 10
_MOST_KEPT_OPEN = 4
"""A file's sample takes a megabyte, so further files are looked at again when their turn comes."""


def read(paths: Paths, options: ReadOptions | None = None) -> "Reader":
    """Open files, patterns, or `-` for standard input, and work out how each is to be read.

    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "XYZ.csv")
    >>> _ = path.write_text("time,side\\n1700000002.5,buy\\n1700000001,sell\\n")
    >>> [(batch.symbols, batch.time.tolist()) for batch in read(path)]
    [(('XYZ',), [1700000001000000000, 1700000002500000000])]
    >>> folder.cleanup()
    """
    return Reader(paths, options or ReadOptions())


class Reader:
    """Iterate for what `Engine.feed` takes: batches of ticks, outages and counts of drops.

    To be sure of the order, the first step reads all the input; see `ReadOptions.order`.
    Each further iteration reads the input anew, which a pipe does not allow.
    """

    def __init__(self, paths: Paths | Held, options: ReadOptions) -> None:
        self.paths = () if isinstance(paths, Held) else tuple(expand(paths))
        """The inputs, with patterns expanded."""
        self._options, self._held = options, paths if isinstance(paths, Held) else None
        sources = [source for path in self.paths for source in sources_of(path, options)]
        sources += [HeldSource(self._held, options)] if self._held else []
        self._sources = join_rotated(without_twins(sources))
        self._sorted: list[tuple[Source, Contents]] = []
        self._streamed: list[tuple[Source, Contents]] = []
        archives: dict[str, Archive] = {}
        for source in self._sources:
            if source.archive:
                archive = archives.setdefault(source.archive, Archive(source.archive))
                contents = archive.open(source, self._open)
            else:
                contents = self._open(source)
            streamed = contents.keep_order or options.order == "file"
            if (
                not streamed
                and contents.items
                and source.can_reread
                and len(self._sorted) >= _MOST_KEPT_OPEN
            ):
                contents = replace(contents, items=self._reopened(source))
                source.forget()
            (self._streamed if streamed else self._sorted).append((source, contents))
        self._sorter: Sorter | None = None
        self._traits = Trait(0)
        """Those that a look into the streamed files has shown."""
        self._surveyed: set[Source] = set()
        self._notes = [note for archive in archives.values() for note in archive.notes()]
        self._noted: set[str] = set()
        self._seen: set[str] = set()
        self._started = self._finished = False

    @property
    def progress(self) -> float | None:
        """The share of the input handed out so far, from 0 to 1; `None` for a streamed pipe."""
        if self._finished:
            return 1.0
        if any(source.size is None for source, _ in self._streamed):
            return None
        sizes = [sum(s.size or 1 for s, _ in part) for part in (self._sorted, self._streamed)]
        done: float = sum(source.position for source, _ in self._streamed)
        if self._sorter:
            done += sizes[0] * self._sorter.given / max(self._sorter.ticks, 1)
        return min(done / sum(sizes), 1.0)

    @property
    def notes(self) -> list[str]:
        """What was chosen or noticed, in sentences. The list grows as the files are read."""
        for source in self._sources:
            for sentence in source.notes:
                if sentence not in self._noted:
                    self._noted.add(sentence)
                    self._notes.append(type(sentence)(f"{source.name}: {sentence}"))
        return list(self._notes)

    @property
    def carries_trades(self) -> bool | None:
        """Whether there are trades among the ticks. Finding out may take reading them all."""
        if any(contents.carries_trades for _, contents in self._sorted + self._streamed):
            return True
        unknown = any(contents.carries_trades is None for _, contents in self._sorted)
        if unknown and Trait.TRADES in self._load().traits:
            return True
        return None if any(c.carries_trades is None for _, c in self._streamed) else False

    @property
    def carries_orders(self) -> bool | None:
        """Whether there are adds or cancels among the ticks.

        This and the next are asked before iterating, and may read all the input to find out.
        `None` stands for a streamed pipe whose first ticks show none.
        """
        return self._carries(Trait.ORDERS)

    @property
    def carries_book(self) -> bool | None:
        """Whether any tick has a bid or an ask, as none does without `ReadOptions.book`."""
        return self._options.book and self._carries(Trait.BOOK)

    def __iter__(self) -> Iterator[Item]:
        if self._started:
            return iter(Reader(self._inputs(), self._options))
        self._started = True
        return self._items()

    def _inputs(self) -> Paths | Held:
        """For another reader to open."""
        for source in self._sources:
            if not source.can_reread:
                raise source.error("it is a pipe, and can be read only once")
        return self._held or self.paths

    def _items(self) -> Iterator[Item]:
        streams: list[Iterable[Item]] = [self._own(*file) for file in self._streamed]
        try:
            yield from merge([self._load(), *streams] if self._sorted else streams)
        finally:
            if self._sorter:
                self._sorter.close()
        self._finished = True
        self._check_symbols()

    def _carries(self, trait: Trait) -> bool | None:
        if self._sorted and trait in self._load().traits:
            return True
        for at, (source, _) in enumerate(self._streamed):
            if trait not in self._traits and source not in self._surveyed and not self._started:
                self._survey(at, trait)
        if trait in self._traits:
            return True
        known = all(s.can_reread and s in self._surveyed for s, _ in self._streamed)
        return False if known else None

    def _survey(self, at: int, trait: Trait) -> None:
        """Read a streamed file until it shows a trait. Of a pipe, read the first ticks only."""
        source, contents = self._streamed[at]
        if source.can_reread:
            with contextlib.suppress(CutOff):  # The true reading reports it.
                for item in self._open(source).items:
                    if self._take_traits(item) and trait in self._traits:
                        source.rejected = source.position = 0
                        return
            source.rejected = source.position = 0
        else:
            items, head = iter(contents.items), []
            try:
                for item in items:
                    head.append(item)
                    if self._take_traits(item):
                        break
            except CutOff as cut:
                items = _raising(cut)
            self._streamed[at] = source, replace(contents, items=itertools.chain(head, items))
        self._surveyed.add(source)

    def _take_traits(self, item: Item) -> bool:
        """False if the item holds no tick that is wanted."""
        if not isinstance(item, TickBatch):
            return False
        batch = self._wanted(item)
        self._traits |= traits_of(batch)
        return len(batch) > 0

    def _wanted(self, batch: TickBatch) -> TickBatch:
        if not self._options.book and batch.amounts.keys() & BOOK:
            batch = replace(batch, bid=None, ask=None, bid_size=None, ask_size=None)
        return _only(batch, set(self._options.symbols)) if self._options.symbols else batch

    def _open(self, source: Source) -> Contents:
        if isinstance(source, HeldSource) and (items := source.items) is not None:
            return Contents(items)
        if source.head.strip():
            return format_of(source).read(source)
        if len(self._sources) == 1:
            raise source.error("the file is empty")
        source.note(f"{source.file_name} is empty")
        return Contents((), carries_trades=False)

    def _reopened(self, source: Source) -> Iterator[Item]:
        yield from self._open(source).items
        source.forget()

    def _load(self) -> Sorter:
        if self._sorter is None:
            sorter = Sorter()
            try:
                for source, contents in self._sorted:
                    if not sorter.add(self._own(source, contents)):
                        source.note("the rows are not in time order, and were sorted")
            except BaseException:
                sorter.close()
                raise
            self._sorter = sorter
        return self._sorter

    def _own(self, source: Source, contents: Contents) -> Iterator[Item]:
        """One file's items, of the wanted symbols."""
        symbols: set[str] = set()
        wanted = set(self._options.symbols)
        try:
            for item in contents.items:
                if isinstance(item, TickBatch):
                    symbols.update(item.symbols)
                    yield self._wanted(item)
                elif isinstance(item, Dropped):
                    if not wanted or item.symbol is None or item.symbol in wanted:
                        yield item
                elif item.symbols is None and len(self._sources) > 1:
                    yield replace(item, symbols=tuple(sorted(symbols)))
                else:
                    yield item
        except CutOff as error:
            if self._options.on_error == "stop":
                raise InputError(f"{error} (--on-error skip reads what there is)") from None
            source.note(f"{source.file_name} is truncated, and was read up to the cut")
            yield Dropped("malformed")
            yield Outage(tuple(sorted(symbols)))
        self._seen |= symbols
        if source.rejected:
            source.warn(f"bad rows skipped in {source.file_name}: {source.rejected:,}")

    def _check_symbols(self) -> None:
        wanted = self._options.symbols
        unpicked = self._options.symbol not in (None, "", *wanted)
        if unpicked and not any(source.took_symbol for source in self._sources):
            self._notes.append("--symbol is unused: the input names its own (--symbols picks some)")
        names = Counter(source.file_name for source in self._sources if source.took_symbol)
        name, count = max(names.items(), key=lambda pair: pair[1], default=("", 0))
        if count > 1 and not self._options.symbol:
            self._notes.append(
                Doubt(
                    f"{count:,} files named {name} are taken for one symbol; if their folders "
                    "stand for different symbols, read each alone with --symbol"
                )
            )
        if missing := [symbol for symbol in wanted if symbol not in self._seen]:
            problem = f"the input has no ticks for {', '.join(missing)}"
            if len(missing) < len(wanted):
                self._notes.append(problem)
                return
            listed = ", ".join(sorted(self._seen)[:_MOST_LISTED_SYMBOLS])
            more = ", ..." if len(self._seen) > _MOST_LISTED_SYMBOLS else ""
            raise InputError(
                f"--symbols: {problem}" + (f"; it has {listed}{more}" if listed else "")
            )


def _raising(error: Exception) -> Iterator[Item]:
    yield from ()
    raise error


def _only(batch: TickBatch, wanted: set[str]) -> TickBatch:
    keep = np.array([symbol in wanted for symbol in batch.symbols])
    if batch.symbol is None:
        return batch if keep[0] else batch[:0]
    return batch[keep[batch.symbol]]
