"""docs/mqtt.md and docs/service.md say what the code does."""

import re
from pathlib import Path

from tickhawk.adapters.wire import Decoder, decoder, message, payload
from tickhawk.engine.live import Limits, inbox, outbox, service
from tickhawk.engine.ticks import Outage

DOCS = Path(__file__).parents[2] / "docs"


def example(language):
    """The lines of the first block of that language in docs/mqtt.md."""
    page = (DOCS / "mqtt.md").read_text("utf-8")
    return re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1].splitlines()


def test_the_example_messages_are_a_feed():
    feed = Decoder()
    (tick,), (batch,), (outage,) = (feed.decode(line.encode()) for line in example("json"))
    assert (len(tick), len(batch), batch.time[0] - tick.time[0]) == (1, 2, 1_000_000)
    assert outage == Outage(("BTCUSDT",), 1_723_161_602 * 10**9, 1_723_161_660 * 10**9)


def test_the_stated_limits_and_incidents_are_those_in_force():
    page, limits = (DOCS / "service.md").read_text("utf-8"), Limits()
    for stated in (
        f"`--max-symbols`, {limits.max_symbols:,} |",
        f"`--max-queue`, {limits.max_queue:,}; a message counts as at least {inbox.LEAST_WEIGHT} |",
        f"and {outbox.MAX_BURSTS:,} bursts |",
        f"is remembered | {decoder.MAX_SEQUENCES:,} |",
        *(f"`{kind}`" for kind in service.INCIDENTS),
    ):
        assert stated in page


def test_the_stated_limits_of_a_message_are_those_in_force():
    page = (DOCS / "mqtt.md").read_text("utf-8")
    size, ticks = payload.MAX_MESSAGE_BYTES >> 20, message.MAX_BATCH_TICKS
    assert f"{size} MiB, {ticks:,} ticks and {payload.MAX_VALUES:,} values" in page
    assert f"1 to {message.MAX_SYMBOL_LENGTH} printable characters" in page
