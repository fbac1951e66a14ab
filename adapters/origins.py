"""Saved fits and checkpoints, read as starting points for a simulation."""

import json
import logging
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tickhawk.adapters.checkpoint import CheckpointFolder
from tickhawk.engine.errors import InputError
from tickhawk.engine.simulation.origins import Origin, from_record, from_saved

_NOT_SPACE = re.compile(r"\S")

logger = logging.getLogger(__name__)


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
