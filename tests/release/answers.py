"""The library's answers on seeded ticks, and how near to a record they must be."""

import copy
import math

import numpy as np

from tests.release.inputs import BOOK, SECOND, START, clustered
from tickhawk.engine import Engine, Outage, Settings, Snapshot, fit

EXP, SIDES = {"kernel": "exp"}, {"events": "sides"}
GROUP = {"groups": {"X+Y": ("X", "Y")}}

ROLLING = {
    "exp": EXP,
    "multiscale": {},
    "exp, two types": EXP | SIDES,
    "multiscale, two types": SIDES,
    "exp, a group": EXP | GROUP,
    "exp, a half-life": EXP | {"half_life": 60},
    "multiscale, a half-life": SIDES | {"half_life": 60},
    "exp, an outage": EXP,
    "multiscale, an outage": SIDES,
    "one fixed decay": EXP | {"decays": [15]},
    "fixed decays": SIDES | {"decays": [2, 30]},
    "exp, least squares": EXP | {"loss": "least-squares"},
    "multiscale, least squares": SIDES | {"loss": "least-squares"},
    "exp link, fixed decay": EXP | SIDES | {"link": "exp", "decays": [20]},
    "stationary": {"stationary": True},
}
WHOLE = ROLLING | {
    "exp, six types": EXP | {"events": "book"},
    "multiscale, six types": {"events": "book"},
    "exp link": EXP | {"link": "exp"},
    "sigmoid link": EXP | {"link": "sigmoid", "ceiling": 100},
    "sigmoid link, logistic loss": {"link": "sigmoid", "loss": "logistic", "decays": [2, 30]},
    "exp, EM": EXP | {"method": "em"},
    "fixed decays, EM": SIDES | {"decays": [2, 30], "method": "em"},
    "stationary, held back": EXP | {"decays": [0.05], "stationary": True},
    "nonparametric": {"kernel": "nonparametric"},
}

NATS = 1e-4
"""How far a maximised log-likelihood may move."""
RELATIVE, ABSOLUTE = 1e-3, 1e-4
"""For all else: what another solver may leave, and about a fiftieth of a standard error."""


def _items(case, options):
    if "outage" in case:
        gap = Outage(start=START + 150 * SECOND, end=START + 190 * SECOND)
        return [clustered(1, 150), gap, clustered(2, 110, start=190)]
    if "held back" in case:  # A rate that keeps rising reads as n above 1.
        return [clustered(step, 30, start=30 * step, rate=1.5**step) for step in range(8)]
    if options.get("events") == "book":
        return [clustered(1, 300, rate=6, types=BOOK)]
    return [clustered(1, 300, symbols=("X", "Y") if "groups" in options else ("X",))]


def whole(case):
    (result,) = fit(_items(case, WHOLE[case]), Settings(**WHOLE[case])).values()
    return {"fits": [of_fit(result)]}


def rolling(case):
    engine = Engine(Settings(window=120, refit=60, **ROLLING[case]))
    return follow(engine, _items(case, ROLLING[case]))


def follow(engine, items):
    """Feed an engine of one stream to the end: its fits and bursts, and how it stands then."""
    reports = [report for item in items for report in engine.feed(item)] + list(engine.flush())
    fits = [of_fit(report.fit) for report in reports if isinstance(report, Snapshot)]
    bursts = [
        _take(report, "phase", "time", "since", "observed", "expected")
        for report in reports
        if not isinstance(report, Snapshot)
    ]
    return {"fits": fits, "counts": counts(engine), "bursts": bursts, **figures(engine)}


def of_fit(result):
    return {
        **_take(result, "events", "start", "end", "duration_seconds"),
        **_take(result, "log_likelihood", "branching_ratio"),
        **_take(result.model, "baseline", "decays", "weights"),
        **_take(result.assessment, "branching_ratio_interval", "branching_ratio_error"),
        **_take(result.health, "ks_statistic"),
        "in_doubt": in_doubt(result),
    }


def in_doubt(result):
    """Whether it can make forecasts follow the slow level."""
    doubts = {"baseline_drift", "slow_clustering", "kernel_too_short", "poor_fit", "past_critical"}
    return not (doubts | {"near_critical"}).isdisjoint(result.flags)


def counts(engine):
    snapshot = engine.snapshot(*engine.symbols)
    names = ("status", "types", "events", "merged", "refits", "window_events", "last_event_time")
    return _take(snapshot, *names) | {"dropped": dict(snapshot.dropped), "held": engine.totals.held}


def figures(engine):
    """All that rests on the fits."""
    (name,) = engine.symbols
    snapshot, scores = engine.snapshot(name), engine.scores(name)
    rates = ("intensity", "peak", "endogenous_share", "imbalance", "surprise")
    gains = ("ks_statistic", "log_likelihood_gain")
    return {
        "snapshot": _take(snapshot, "window_seconds", "bursting", "bursts", *rates),
        "in_doubt": snapshot.fit and in_doubt(snapshot.fit),
        "later": list(engine.intensity(name, snapshot.time + SECOND // 20).values()),
        "health": _take(snapshot.health, "events", "ljung_box_statistic", *gains),
        "forecasts": [_take(one, "expected", "probability_any") for one in snapshot.forecasts],
        "scores": _take(scores, "scored_events", "log_likelihood_per_event", *gains),
        "errors": [_take(one, "forecasts", "hawkes", "ewma") for one in scores.forecasts],
    }


def _take(result, *names):
    """What is known of these fields. A figure that a release left out may come in a later one."""
    values = {name: getattr(result, name) for name in names} if result else {}
    return {name: np.asarray(value).tolist() for name, value in values.items() if value is not None}


def differences(released, present, options):
    """Where an answer has moved. A search may find a higher peak; then only its counts hold."""
    settings, released = Settings(**options), uncorrected(released, present)
    if settings.kernel == "exp" and not settings.decays:
        fits = list(released["fits"])
        for index, (then, now) in enumerate(zip(fits, present["fits"], strict=False)):
            higher = now["log_likelihood"] > then["log_likelihood"] + NATS
            if higher and any(moved(then["decays"], now["decays"])):
                fits[index] = {name: then[name] for name in ("events", "start", "end")}
        if fits != released["fits"]:
            released = {"fits": fits, "counts": released.get("counts", {})}
    # Under another loss the likelihood has a slope at the estimate, and moves with the parameters.
    return list(moved(released, present, nats=NATS if settings.loss == "likelihood" else 0.02))


def uncorrected(released, present):
    """The released answers, less two kinds that 0.1.0 had wrong; it recorded no doubts.

    With several types, the interval's lower limit was too high where links between them are weak.
    Forecasts from a fit that is in doubt missed the slow level, and could explode.
    """
    if "in_doubt" in released or any("in_doubt" in fit for fit in released["fits"]):
        return released
    released = copy.deepcopy(released)
    for then, now in zip(released["fits"], present["fits"], strict=False):
        limits = then.get("branching_ratio_interval"), now.get("branching_ratio_interval")
        if len(then["events"]) > 1 and all(limits):
            limits[0][0] = min(limits[0][0], limits[1][0])
    if any(each.get("in_doubt") for each in (present, *present["fits"])):
        released.pop("forecasts", None)
        released.pop("quantiles", None)
        for error in released.get("errors", ()):
            del error["hawkes"]
    # While a window fills, a hint of slow clustering is doubt enough, and raises no flag.
    for then, now in zip(released.get("errors", ()), present.get("errors", ()), strict=False):
        if "hawkes" in then and now["hawkes"] <= 1.05 * then["hawkes"]:
            del then["hawkes"]
    return released


def moved(then, now, path="", nats=NATS):
    if isinstance(then, dict):
        for key, value in then.items():
            yield from moved(value, (now or {}).get(key), f"{path}.{key}", nats)
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from moved(*pair, f"{path}[{index}]", nats)
    elif isinstance(then, float) and isinstance(now, float):
        relative, absolute = (0, nats) if path.endswith(".log_likelihood") else (RELATIVE, ABSOLUTE)
        if not math.isclose(then, now, rel_tol=relative, abs_tol=absolute):
            yield f"{path} was {then}, and is {now}"
    elif then != now:
        yield f"{path} was {then}, and is {now}"
