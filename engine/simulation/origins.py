"""Models to simulate from, out of what the product has saved."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.model import Model
from tickhawk.engine.model.records import FIT_VERSION
from tickhawk.engine.settings import Settings
from tickhawk.engine.stream import checkpoint as persistence
from tickhawk.engine.stream.stream import Stream


class Origin(NamedTuple):
    """Where paths begin: a model, and perhaps a state and its time (epoch ns)."""

    model: Model
    state: Floats | None = None
    time: int | None = None


def from_record(record: Mapping[str, Any]) -> Origin:
    """From one object of `fit --json`, or from a snapshot as it is published."""
    if (version := record.get("version", FIT_VERSION)) != FIT_VERSION:
        raise InputError(f"it has version {version!r}, and this release reads {FIT_VERSION}")
    scales = "decays" if record.get("lags") is None else "lags"
    if missing := [key for key in ("baseline", scales, "weights") if record.get(key) is None]:
        raise InputError(f"it has no {', '.join(missing)}")
    types, link = record.get("types"), record.get("link", "linear")
    if types is not None and not isinstance(types, list):
        raise InputError("its types are not a list of names")
    if link == "sigmoid" and record.get("ceiling") is None:
        raise InputError("it has the sigmoid link, but no ceiling")
    model = Model.of(
        baseline=record["baseline"],
        weights=record["weights"],
        types=tuple(types) if types else None,
        link=link,
        ceiling=record["ceiling"] if link == "sigmoid" else 1.0,
        **{scales: record[scales]},
    )
    return Origin(model)


def from_saved(name: str, saved: Mapping[str, Any]) -> Origin | None:
    """From what `Engine.save` gave, just after its newest event; `None` while it was warming up."""
    options = {key.removeprefix("settings."): saved[key] for key in saved if "settings." in key}
    groups = {name: saved["members"]} if saved.get("members") else {}
    stream = Stream(name, Settings(groups=groups, **options), None)
    persistence.load(stream, saved)
    if stream.fit is None:
        return None
    now = stream.tracker.head.now
    return Origin(stream.fit.model, stream.tracker.state(now), now + 1)
