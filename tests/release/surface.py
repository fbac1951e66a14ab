"""The library's and the command line's names, as short facts under the name that they are about."""

import dataclasses
import inspect

import click

import tickhawk.engine
import tickhawk.replay
from tests.release.inputs import clustered, rush
from tickhawk.cli.app import tickhawk as root_command
from tickhawk.engine import Dropped, Engine, Outage, Settings, background, fit, simulate, spectra

REQUIRES = "requires "
OPERATORS = ("__getitem__", "__iter__", "__len__")


def broken(released, present):
    """Each released fact that is gone, and each new demand on a caller. Other additions pass."""
    found = [f"{name} is gone" for name in released if name not in present]
    for name in released.keys() & present.keys():
        then, now = set(released[name]), set(present[name])
        found += [f"{name}: lost `{fact}`" for fact in then - now if not fact.startswith(REQUIRES)]
        found += [f"{name}: {fact}" for fact in now - then if fact.startswith(REQUIRES)]
    return sorted(found)


def signature(function):
    facts = []
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if name == "self":
            continue
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            facts.append(f"{name} at {place}")
        if parameter.kind != parameter.POSITIONAL_ONLY:
            facts.append(f"{name} by name")
        if parameter.default is parameter.empty:
            facts.append(REQUIRES + name)
        else:
            facts.append(f"{name} = {_default(function, parameter)!r}")
    return facts


def _default(function, parameter):
    field = getattr(function, "__dataclass_fields__", {}).get(parameter.name)
    made = field and field.default_factory is not dataclasses.MISSING
    return field.default_factory() if made else parameter.default


def describe(name, instance):
    """A class as one of its instances shows it, so that a field and a property read alike."""
    kind = type(instance)
    facts = {name: signature(kind)}
    for member in dir(instance):
        if member.startswith("_"):
            facts[name] += [f"has {member}"] * (member in OPERATORS)
        elif callable(value := getattr(instance, member)):
            # Of a class that is not exported, only what it holds is promised.
            facts |= {f"{name}.{member}": signature(value)} if name == kind.__name__ else {}
        else:
            facts[name].append(f"gives {member}")
    return facts


def library(csv):
    """`csv` is any file of ticks."""
    modules = (tickhawk.engine, tickhawk.replay)
    facts = {module.__name__: list(module.__all__) for module in modules}
    for module in modules:
        for name in module.__all__:
            if inspect.isfunction(value := getattr(module, name)):
                facts[name] = signature(value)
    facts["InputError"] = [f"is {base.__name__}" for base in tickhawk.engine.InputError.__mro__]
    for name, instance in _instances(csv).items():
        facts |= describe(name, instance)

    # A job is no result: a caller runs it and hands it back, and what it carries is internal.
    engine = Engine(Settings(kernel="exp"), deferred=True)
    engine.feed(clustered(1, 100))
    (job,) = set(engine.due())
    facts["Engine.due()"] = [f"gives {name}" for name in ("symbol", "result") if hasattr(job, name)]
    facts["Engine.due().run"] = signature(job.run)
    return facts


def _instances(csv):
    """One of each class that a caller can meet. One not exported is named by the way to it."""
    settings, ticks = Settings(kernel="exp", window=100, refit=20), clustered(1, 200)
    fits, engine = fit(ticks, settings), Engine(settings)
    engine.feed(ticks)
    engine.feed(rush(200))
    snapshot, scores, trace = engine.snapshot("X"), engine.scores("X"), engine.trace("X", 60, 10)
    exported = [settings, ticks, engine, snapshot, snapshot.forecasts[0], trace.bursts[0]]
    exported += [fits["X"], fits["X"].model, simulate(fits["X"].model, 1, seed=1)]
    exported += [Outage(), Dropped("late"), tickhawk.replay.ReadOptions()]
    exported += [tickhawk.replay.read(csv)]
    return {type(instance).__name__: instance for instance in exported} | {
        "Fit.assessment": fits["X"].assessment,
        "Fit.health": fits["X"].health,
        "Snapshot.health": snapshot.health,
        "Engine.totals": engine.totals,
        "Engine.scores()": scores,
        "Engine.scores().forecasts[]": scores.forecasts[0],
        "Engine.trace()": trace,
        "Engine.trace().ratios[]": trace.ratios[0],
        "background()[]": background(ticks, fits, settings)["X"],
        "spectra()[]": spectra(ticks, fits, settings)["X"],
    }


def commands():
    context = click.Context(root_command, **root_command.context_settings)
    facts = {"tickhawk": options(root_command, context)}
    for name in root_command.list_commands(context):
        facts[f"tickhawk {name}"] = options(root_command.get_command(context, name), context)
    return facts


def options(command, context):
    facts = []
    for parameter in command.get_params(context):
        about = parameter.to_info_dict()
        is_option = isinstance(parameter, click.Option)
        name = max(parameter.opts, key=len) if is_option else "argument"
        own = [f"or {flag}" for flag in (*parameter.opts, *parameter.secondary_opts)]
        own = [fact for fact in own if is_option and fact != f"or {name}"]
        own.append("is a switch" if about.get("is_flag") else f"= {about['default']!r}")
        own += ["is on"] * bool(about.get("is_flag") and about["default"])
        own += ["repeats"] * (parameter.multiple or parameter.nargs < 0)
        own += [f"from {parameter.envvar}"] * bool(parameter.envvar)
        # Types of our own spell their words out in their name, as in DURATION|off.
        words = [word for word in parameter.type.name.split("|") if word in ("on", "off")]
        own += [f"takes {choice}" for choice in about["type"].get("choices", words)]
        facts += [f"{name} {fact}" for fact in own] + [REQUIRES + name] * parameter.required
    return facts
