"""`tickhawk simulate`: Monte-Carlo paths, as a file of ticks."""

import datetime as dt
import secrets
import shlex
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, get_args

import click
from click.core import ParameterSource

from tickhawk.cli import values
from tickhawk.cli.declare import command, option, option_group
from tickhawk.cli.logs import log
from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import Link

if TYPE_CHECKING:
    from tickhawk.adapters.origins import Origin
    from tickhawk.engine.simulation import Simulation

_START = 1_735_689_600 * 10**9
"""2025-01-01, so that a seed alone settles the output."""


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part.strip("[] ")) for part in text.replace(";", ",").split(","))
    except ValueError:
        raise ValueError("expected numbers with commas between them") from None


def _knot(text: str) -> tuple[float, tuple[float, ...]]:
    time, equals, numbers = text.partition("=")
    if not equals:
        raise ValueError("expected a time and a baseline, such as 15m=3.5")
    return values.parse_duration(time.strip()), _numbers(numbers)


def _instant(text: str) -> int:
    try:
        given = dt.datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("expected a date or time, such as 2025-01-01T09:30:00Z") from None
    since = given.replace(tzinfo=given.tzinfo or dt.UTC) - dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    return since // dt.timedelta(microseconds=1) * 1000


_NUMBERS = values.Value("NUMBER,...", _numbers)

_PARAMETERS = {
    "baseline": option(
        "--baseline",
        type=_NUMBERS,
        help="Background events a second, for each type; under a link, the intercept.",
    ),
    "decays": option(
        "--decay",
        "decays",
        type=_NUMBERS,
        multiple=True,
        help="A decay, per second, for each scale.",
    ),
    "weights": option(
        "--weights",
        type=_NUMBERS,
        help="Direct children of one event: for each target type, each source, each scale.",
    ),
    "types": option(
        "--types",
        type=values.NAMES,
        help="Unless given, one type is trade, two are buy and sell, and six are those of a book.",
    ),
    "link": option(
        "--link",
        type=click.Choice(get_args(Link), case_sensitive=False),
        default="linear",
        help="How excitation becomes intensity.",
    ),
    "ceiling": option(
        "--ceiling", type=values.POSITIVE, help="The highest intensity under the sigmoid link."
    ),
}

_SAVED = {
    "from_fit": option(
        "--from-fit",
        metavar="FILE",
        help="Take the models from what fit --json printed; - is stdin.",
    ),
    "from_state": option(
        "--from-state", metavar="DIR", help="Go on from the newest checkpoint of run --state DIR."
    ),
    "symbol": option(
        "--symbol",
        metavar="NAME",
        help="The one saved symbol to simulate, or the name for given parameters (SIM).",
    ),
}


@dataclass(frozen=True, slots=True)
class _Draw:
    duration: float
    paths: int
    seed: int | None
    baseline_at: tuple[tuple[float, tuple[float, ...]], ...]
    sampler: Any
    max_events: int
    start: int | None


_DRAW = {
    "duration": option("--duration", type=values.DURATION, default="1h", help="Of each path."),
    "paths": option(
        "--paths",
        type=click.IntRange(min=1),
        metavar="N",
        default=1,
        help="Independent paths. Each is a symbol of its own: SIM-0, SIM-1 and so on.",
    ),
    "seed": option(
        "--seed",
        type=click.IntRange(min=0),
        metavar="N",
        help="The same seed gives the same ticks. Unless given, one is drawn and shown.",
    ),
    "baseline_at": option(
        "--baseline-at",
        type=values.Value("TIME=NUMBER,...", _knot),
        multiple=True,
        help="Move the baseline in straight lines through these points, as in 15m=3.5; "
        "two at one time make a step. Repeatable.",
    ),
    "sampler": option(
        "--sampler",
        type=click.Choice(["thinning", "inversion"], case_sensitive=False),
        default="thinning",
        help="Ogata's thinning, or Ozaki's inversion (one type, one decay, the linear link).",
    ),
    "max_events": option(
        "--max-events",
        type=click.IntRange(min=1),
        metavar="N",
        default=20_000_000,
        help="Stop with an error past this many events, in all paths together.",
    ),
    "start": option(
        "--start",
        type=values.Value("TIME", _instant),
        help="When the paths begin. Unless given, where a checkpoint ends, or on 2025-01-01.",
    ),
}


@command
@option(
    "--out",
    metavar="FILE",
    default="-",
    help="A .csv, .jsonl or .parquet file; - is CSV on stdout.",
)
@option_group("Model", "given", dict, _PARAMETERS | _SAVED)
@option_group("Paths", "draw", _Draw, _DRAW)
def simulate(out: str, given: dict[str, Any], draw: _Draw) -> None:
    """Simulate ticks from parameters, a saved fit or a live state.

    For example: tickhawk simulate --baseline 0.5 --decay 1.5 --weights 0.6 --out sim.csv
    """
    import numpy as np

    from tickhawk import engine
    from tickhawk.adapters.output import refuse_overwrite
    from tickhawk.adapters.rows.events import open_table, tick_table

    if given["from_fit"] and out != "-":
        refuse_overwrite(out, [given["from_fit"]])
    origins = _origins(given, draw)
    seed = secrets.randbelow(10**9) if draw.seed is None else draw.seed
    random, runs, batches = np.random.default_rng(seed), {}, []
    with open_table(out) as write:
        for name, (model, state, time) in origins.items():
            runs[name] = engine.simulate(
                model,
                draw.duration,
                paths=draw.paths,
                seed=random,
                state=state,
                baseline_at=draw.baseline_at,
                sampler=draw.sampler,
                max_events=draw.max_events,
            )
            start = next(at for at in (draw.start, time, _START) if at is not None)
            batches.append(runs[name].ticks(name, start))
            if sum(map(len, batches)) > draw.max_events:
                raise InputError(
                    f"the first {len(runs)} symbols passed the cap of {draw.max_events:,} events; "
                    "choose one with --symbol, or raise --max-events"
                )
        ticks = engine.TickBatch.concatenate(batches)
        write(tick_table(ticks[ticks.time.argsort(kind="stable")] if len(runs) > 1 else ticks))
    log.info("simulated %s events with --seed %d", f"{len(ticks):,}", seed)
    log.info("to read them with their types: %s", _replay_command(out, runs))


def _origins(given: dict[str, Any], draw: _Draw) -> dict[str, "Origin"]:
    from tickhawk.adapters.origins import read_fits, read_states

    source, symbol = click.get_current_context().get_parameter_source, given["symbol"]
    typed = any(source(name) is ParameterSource.COMMANDLINE for name in _PARAMETERS)
    if typed + bool(given["from_fit"]) + bool(given["from_state"]) > 1:
        raise InputError("give the model one way: by its parameters, --from-fit or --from-state")
    if not (path := given["from_fit"] or given["from_state"]):
        return {symbol or "SIM": _from_parameters(given, draw)}
    origins = read_fits(path) if given["from_fit"] else read_states(path)
    if symbol and symbol not in origins:
        raise InputError(f"{path} has no model of {symbol!r}; it has {', '.join([*origins][:10])}")
    return {symbol: origins[symbol]} if symbol else origins


def _from_parameters(given: dict[str, Any], draw: _Draw) -> "Origin":
    import numpy as np

    from tickhawk.adapters.origins import Origin
    from tickhawk.engine import Model
    from tickhawk.engine.simulation.result import usual_types

    baseline = given["baseline"] or (draw.baseline_at and draw.baseline_at[0][1])
    decays = [decay for listed in given["decays"] for decay in listed]
    weights, link, ceiling = given["weights"], given["link"], given["ceiling"]
    if not (baseline and decays and weights):
        raise InputError(
            "a simulation needs a model: --baseline, --decay and --weights, "
            "or --from-fit FILE, or --from-state DIR"
        )
    shape = (len(baseline), len(baseline), len(decays))
    if len(weights) != np.prod(shape):
        raise InputError(
            f"--weights has {len(weights)} values; it needs one for each target, source and decay, "
            f"{' × '.join(map(str, shape))} here"
        )
    if (link == "sigmoid") != (ceiling is not None):
        raise InputError("--link sigmoid and --ceiling go together")
    model = Model.of(
        baseline=baseline,
        decays=decays,
        weights=np.reshape(weights, shape),
        types=given["types"] or usual_types(len(baseline)),
        link=link,
        ceiling=ceiling or 1.0,
    )
    return Origin(model)


def _replay_command(out: str, runs: dict[str, "Simulation"]) -> str:
    """It names the group of each symbol's first path; the other paths follow the same pattern."""
    from tickhawk.engine.simulation.result import type_layout

    layouts = {name: type_layout(run.types) for name, run in runs.items()}
    words = ["tickhawk", "replay", out, "--events", next(iter(layouts.values())).events]
    for name, layout in layouts.items():
        if layout.members:
            group, *members = runs[name].symbols((name, *layout.members), 0)
            words += ["--group", f"{group}={','.join(members)}"]
    return shlex.join(words)
