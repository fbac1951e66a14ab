"""Saved fits and checkpoints, read as starting points for a simulation."""

import json
import logging
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tickhawk.adapters.checkpoint import CheckpointFolder
from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.model import Model
from tickhawk.engine.model.context.tables import ContextTables
from tickhawk.engine.model.records import FIT_VERSION
from tickhawk.engine.stream.checkpoint import saved_settings
from tickhawk.engine.stream.engine import Engine

_NOT_SPACE = re.compile(r"\S")

logger = logging.getLogger(__name__)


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
    if record.get("context") is not None:
        model = replace(model, context=ContextTables.of(record["context"], len(model.types)))
    return Origin(model)


def from_saved(name: str, saved: dict[str, Any]) -> Origin | None:
    """From what `Engine.save` gave, just after its newest event; `None` while it was warming up."""
    engine = Engine(saved_settings(name, saved))
    engine.load(name, saved)
    if (snapshot := engine.snapshot(name)).fit is None:
        return None
    return Origin(snapshot.fit.model, engine.state(name), snapshot.time + 1)


def read_fits(path: str) -> dict[str, Origin]:
    """By symbol, from the JSON objects in a file, or stdin for `-`. Of several, the last holds."""
    data = sys.stdin.buffer.read() if path == "-" else Path(path).expanduser().read_bytes()
    name, origins = "stdin" if path == "-" else path, {}
    for line, record in _objects(name, data):
        try:
            origins[str(record.get("symbol", "SIM"))] = from_record(record)
        except InputError as error:
            raise InputError(f"{name}, line {line}, is not a fit to simulate: {error}") from None
    if not origins:
        raise InputError(f"{name} is empty; expected what `tickhawk fit --json` prints")
    return origins


def read_states(path: str) -> dict[str, Origin]:
    """By symbol, from the newest checkpoint. A service may be running on the folder."""
    folder = CheckpointFolder(path)
    if not folder.path.is_dir() or not (states := folder.read()):
        raise InputError(f"{path} holds no checkpoint; expected the folder of `run --state`")
    found = {name: from_saved(name, state) for name, state in states.items()}
    ready = {name: origin for name, origin in found.items() if origin}
    if not ready:
        raise InputError(f"every symbol in {path} was still warming up, so there is no model")
    if len(ready) < len(found):
        logger.warning("left out %d symbols that were warming up", len(found) - len(ready))
    return ready


def _objects(name: str, data: bytes) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each with its first line. They may be indented, or stand in a list, as jq leaves them."""
    decoder, line = json.JSONDecoder(), 1
    try:
        text, place = data.decode(json.detect_encoding(data)), 0
        while start := _NOT_SPACE.search(text, place):
            line += text.count("\n", place, start.start())
            value, place = decoder.raw_decode(text, start.start())
            for record in value if isinstance(value, list) else [value]:
                if not isinstance(record, dict):
                    raise ValueError("not an object")
                yield line, record
            line += text.count("\n", start.start(), place)
    except (ValueError, RecursionError):
        raise InputError(
            f"{name}, line {line}, is not a JSON object; expected what `tickhawk fit --json` prints"
        ) from None
