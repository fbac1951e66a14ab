"""What a metric is, and the rules that hold for all of them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, Literal, TypeAlias, TypeVar

Subject = TypeVar("Subject")

Sample: TypeAlias = tuple[tuple[str, ...], float | None]
"""Label values, and the value."""


@dataclass(frozen=True, slots=True)
class Metric(Generic[Subject]):
    """A family of series, and how to read it off a snapshot or an overview."""

    name: str
    """As it is queried; a counter's ends in `_total`."""
    labels: tuple[str, ...]
    help: str
    read: Callable[[Subject], Iterable[Sample]]

    @property
    def kind(self) -> Literal["counter", "gauge"]:
        return "counter" if self.name.endswith("_total") else "gauge"

    def samples(self, subject: Subject) -> Iterator[tuple[tuple[str, ...], float]]:
        """The known values. An unknown one has no series: a NaN would poison sums and averages."""
        for labels, value in self.read(subject):
            if value is not None and math.isfinite(value):
                if not "".join(labels).isascii():
                    labels = tuple(map(label_text, labels))
                yield labels, float(value)


def label_text(text: str) -> str:
    r"""Text that UTF-8 can hold. A file name in another encoding gives lone surrogates.

    >>> label_text("caf\udce9")
    'caf\\udce9'
    """
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
