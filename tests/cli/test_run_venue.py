"""`tickhawk run binance://BTCUSDT --record` as a real process, on a loopback exchange."""

import asyncio
import json
import signal

import numpy as np

from tests.adapters.venues.captured import capture_file, expected_trades, received
from tests.adapters.venues.exchange import exchange, plays, trade
from tests.cli.serving import MODEL, Served
from tests.engine.live.running import SETTINGS, START, flow
from tests.prometheus import get
from tickhawk.engine import Snapshot
from tickhawk.engine.ticks import SECOND
from tickhawk.replay.driver import Replay


def live(scripts, log, ticks, stop=signal.SIGTERM, options=()):
    """The last snapshot of a run that has taken so many ticks, and made the fit that was due."""

    def run(url):
        with Served(f"binance://BTCUSDT?url={url}", "--record", log, *options) as served:
            metrics = served.received(ticks)
            metrics.assert_adds_up(ticks)
            assert metrics.by("source", "feed_up") == {"binance://BTCUSDT": 1}
            newest = metrics["last_event_timestamp_seconds"]

            def fitted():
                found = json.loads(get(f"{served.url}/api/snapshot?symbol=BTCUSDT"))["detail"]
                return (found["fit_time"] or 0) / SECOND >= newest - 10 and found

            snapshot = served.until(fitted)
            assert served.stop(stop) == (0 if stop == signal.SIGTERM else -stop)
            return snapshot

    async def serve():
        async with exchange(*scripts, compression=None, deadline=300) as url:
            return await asyncio.to_thread(run, url)

    return asyncio.run(serve())


def assert_replays_as(snapshot, path, cli):
    (summary,) = cli("replay", path, *MODEL, "--json").records
    for name in ("events", "merged", "dropped"):
        assert summary[name] == snapshot[name]
    *_, last = (one for one in Replay.open([path], SETTINGS) if isinstance(one, Snapshot))
    assert last.fit.end == snapshot["fit_time"]
    for name in ("baseline", "decays", "weights"):
        np.testing.assert_allclose(getattr(last.fit.model, name), snapshot[name], rtol=1e-5)


def test_a_faulty_feed_and_a_crash_replay_to_the_live_runs_counts_and_parameters(tmp_path, cli):
    times = ((flow("BTCUSDT", 300).time - START) // 10**6).tolist()
    frames = [trade("binance", number, ms) for number, ms in enumerate(times)]
    frames[1300] = trade("binance", 1300, times[1200])
    log, state = tmp_path / "log", ("--state", tmp_path / "state")

    live([plays(*frames[:1000])], log, 1000, options=state)
    first = plays(*frames[1200:1500], "garbage", *frames[1520:1700], then_close=True)
    snapshot = live([first, plays(*frames[1690:])], log, len(frames) - 1209, signal.SIGKILL, state)
    assert snapshot["dropped"] == {"duplicate": 10, "late": 1}
    assert snapshot["events"][0] + snapshot["merged"] == len(frames) - 221
    snapshot["dropped"]["malformed"] = 1
    assert_replays_as(snapshot, log, cli)


def test_real_frames_give_one_result_live_recorded_and_captured(tmp_path, cli):
    frames = [frame for frame in received("binance") if "@trade" in frame]
    trades = expected_trades("binance")
    snapshot = live([plays(*frames)], tmp_path / "log", trades.total())
    assert snapshot["events"] == [len({time for _, time, _ in trades})]
    for path in (tmp_path / "log", capture_file("binance")):
        assert_replays_as(snapshot, path, cli)
