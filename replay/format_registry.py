"""The registry of file formats. Each is a module that fits `formats.protocol.Format`."""

FORMATS = {
    "recording": "tickhawk.replay.formats.recording",
    "dbn": "tickhawk.replay.formats.dbn",
    "itch": "tickhawk.replay.formats.itch",
    "frames": "tickhawk.replay.formats.frames",
    "databento": "tickhawk.replay.formats.databento",
    "lobster": "tickhawk.replay.formats.lobster",
    "binance": "tickhawk.replay.formats.binance",
    "tardis": "tickhawk.replay.formats.tardis",
    "metatrader": "tickhawk.replay.formats.metatrader",
    "histdata": "tickhawk.replay.formats.histdata",
    "hftbacktest": "tickhawk.replay.formats.hftbacktest",
    "table": "tickhawk.replay.formats.table",
}
"""Modules by their name in `--format`, asked in this order; `table` takes whatever is left."""
