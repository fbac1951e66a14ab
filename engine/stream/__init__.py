"""The `Engine`, and each of its streams: clock, order of ticks, refits and checkpoint.

The path of a tick:

1. A source yields `TickBatch` columns, an `Outage` where ticks may be missing, or a `Dropped`.
2. `engine` routes the rows to a stream for each symbol or group.
3. Under a session, a span or a merge, `screen` marks the ticks that are no events. Where prices or
   the book are used, `translation` turns them into ticks and marks.
4. One kernel, in `ingest`, merges ties, folds in late ticks, appends to the window, scores each
   event and updates the state. It hands `stream` only what needs Python: a refit time, a full
   buffer, a jump in time, a burst.
5. A `refit` gives its window to the estimator, and runs the diagnostics that are due. The fit is
   swapped in whole, and sinks read immutable snapshots from `readout`.

A replay runs each refit inside the update that makes it due, so its output depends on the ticks
alone. The service runs them on threads, on a copy of the window, at most one a stream at a time.
Under load it puts them off before it drops a tick.
"""
