"""Which tables of a zip are read, and saying so where they differ."""

from collections.abc import Callable, Iterator

from tickhawk.engine.model.display import listed
from tickhawk.replay.columns.clock import NoTimes
from tickhawk.replay.formats.protocol import Contents
from tickhawk.replay.origin import Doubt
from tickhawk.replay.source import Source


class Archive:
    """Opens the members of one zip, and then says what it took."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._taken: dict[object, list[str]] = {}
        """The members that are read, by their format and columns."""
        self._untimed: dict[str, NoTimes] = {}

    def open(self, source: Source, opener: Callable[[Source], Contents]) -> Contents:
        """A member's contents; none for a table with no times, such as a list of symbols."""
        try:
            contents = opener(source)
        except NoTimes as error:
            self._untimed[source.file_name] = error
            return Contents((), carries_trades=False)
        if source.settled:
            table = source.table if source.settled["format"] == "table" else None
            shape = table and (tuple(table.titles) or table.width)
            self._taken.setdefault((source.settled["format"], shape), []).append(source.file_name)
        return contents

    def notes(self) -> Iterator[str]:
        """Raises if no member could be read."""
        if self._untimed and not self._taken:
            raise next(iter(self._untimed.values()))
        if self._untimed:
            yield Doubt(
                f"{self._name}: left out {listed(list(self._untimed))}, in which no column of "
                "times was found; --time-column names one"
            )
        if len(self._taken) > 1:
            names = [name for members in self._taken.values() for name in members]
            yield Doubt(
                f"{self._name}: it holds {len(self._taken)} different tables, and all are read as "
                f"one stream: {listed(names)}; to read one alone, name it as in "
                f"{self._name}:{names[-1]}"
            )
