"""The `Engine`, and each of its streams: clock, order of ticks, refits and checkpoint."""
