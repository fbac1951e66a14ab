"""The flags that say why a figure is in doubt, and what to do about each."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

Flag: TypeAlias = Literal[
    "too_few_events",
    "empty_type",
    "at_bound",
    "near_critical",
    "past_critical",
    "coarse_clock",
    "stale_fit",
    "baseline_drift",
    "slow_clustering",
    "kernel_too_short",
    "poor_fit",
    "periodic_events",
    "dead_time",
    "near_ties",
    "window_shortened",
    "not_converged",
    "sampled_quotes",
    "not_subscribed",
    "stale_feed",
    "dropping_ticks",
    "gappy_feed",
    "doubled_ticks",
    "paused",
    "given_model",
]

FLAG_MEANINGS: Mapping[Flag, str] = {
    "too_few_events": "Too few events in the window for a firm estimate; widen the window.",
    "empty_type": "An event type has no events in the window; its parameters are 0.",
    "at_bound": "The decay stopped at a limit set by the clock or the window.",
    "near_critical": "The branching ratio is 0.9 or more; see whether its floor is too.",
    "past_critical": "The branching ratio is 1 or more: the fitted process is not stationary. "
    "Read the floor beside it.",
    "stale_fit": "The model has not been refitted for a while. If ticks outrun the refits for "
    "long, bursts are missed; lower the load or the speed.",
    "baseline_drift": "The background rate moved inside the window; read the adjusted ratio "
    "and the floor.",
    "window_shortened": "The window covers less time than set: it reached its limit of events, "
    "or has yet to fill after a change.",
    "coarse_clock": "The timestamps are too coarse to show the fastest excitation, so the ratio "
    "may be too low; use finer ones.",
    "slow_clustering": "Part of the clustering is slow, and slow excitation cannot be told from a "
    "moving background rate; the true ratio lies between the floor and the plain estimate.",
    "kernel_too_short": "The clustering outlasts the kernel's slowest scale, so the ratio depends "
    "on where the kernel stops; use the multiscale kernel, or a longer window.",
    "poor_fit": "The model does not describe these events well, so do not trust the ratio or its "
    "interval; see the other flags for a cause. Under exp, try the multiscale kernel.",
    "periodic_events": "Many events keep to a timer, or were stamped in batches; leave them out, "
    "or use the exchange's own timestamps.",
    "dead_time": "No event comes for a while after another, as in a throttled feed, so the ratio "
    "is too low; use a feed of every tick.",
    "near_ties": "Many events follow one of their own type within microseconds, as the fills "
    "of one order do, and count as excitation; join them with --merge, such as --merge 20us.",
    "not_converged": "The optimiser stopped before it reached the maximum.",
    "sampled_quotes": "The venue's quotes are samples of the book, which lowers the branching "
    "ratio of events made from them; for a true one, use trades or sides.",
    "not_subscribed": "The venue refused this symbol or never sent it; check that it is listed.",
    "stale_feed": "Ticks have stopped coming, or come over 30 s late, so the figures are not those "
    "of now. Check the publisher and its clock, and whether the market is open.",
    "dropping_ticks": "Over 1% of recent ticks were dropped; `dropped` has the reasons. For late "
    "or future, check the publisher's clock and order, or raise --lateness or --max-ahead.",
    "gappy_feed": "Much of the window is lost to outages, or the message numbers keep breaking. "
    "Check the connection, the broker's queue, and that one publisher counts seq in steps of 1.",
    "doubled_ticks": "Nearly every event has a twin a moment later, which inflates the intensity "
    "and the branching ratio. Give the symbol one publisher.",
    "paused": "A silence too long for a quiet market, such as a night, a break or a halt, is left "
    "out like an outage. If the market was open, check the feed, or use --pauses off.",
    "given_model": "The model is the one that the engine was given, and was not fitted to these "
    "events; read the health to see how well it describes them.",
}
