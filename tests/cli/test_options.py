"""Flags, the environment and the TOML file, tried on a command that only shows its options."""

import dataclasses
import json
import sys
import types

import click
import pytest

from tickhawk.cli import app
from tickhawk.cli.declare import command, option
from tickhawk.cli.model_options import model_options
from tickhawk.cli.values import ADDRESS_OR_OFF, format_duration, parse_duration
from tickhawk.engine.settings import Settings


@command
@click.argument("files", nargs=-1)
@option("--json", "as_json", is_flag=True, help="A switch.")
@option("--listen", type=ADDRESS_OR_OFF, help="An address.")
@model_options(zone=True)
def show(settings, **others):
    print(json.dumps(dataclasses.asdict(settings) | others))


@pytest.fixture
def shown(cli, monkeypatch):
    monkeypatch.setattr(app, "COMMANDS", (*app.COMMANDS, "show"))
    monkeypatch.setitem(sys.modules, "tickhawk.cli.commands.show", types.SimpleNamespace(show=show))
    return lambda *arguments: cli("show", *arguments)


@pytest.fixture
def config(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "tickhawk.toml"
        path.write_text(text, encoding)
        return path

    return write


def test_defaults_are_the_librarys(shown):
    (values,) = shown().records
    expected = json.loads(json.dumps(dataclasses.asdict(Settings())))
    assert {name: values[name] for name in expected} == expected


def test_every_setting_has_an_option():
    names = {parameter.name for parameter in show.params}
    assert {field.name for field in dataclasses.fields(Settings)} <= names


FLAGS = (
    "a.csv --events book --kernel exp --window 1h30m --refit off --half-life 250ms --min-events 50 "
    "--group G=A,B --group H=C,D --stationary --diagnostics off --horizon 5s,1m --horizon 2 "
    "--listen :80"
)
ENVIRONMENT = {
    "FILES": "a.csv",
    "EVENTS": "book",
    "KERNEL": "EXP",
    "WINDOW": "5400",
    "REFIT": "off",
    "HALF_LIFE": "0.25s",
    "MIN_EVENTS": "50",
    "GROUP": "G=A,B H=C,D",
    "STATIONARY": "true",
    "DIAGNOSTICS": "0",
    "HORIZON": "2s,5s,60s",
    "LISTEN": "80",
}
TOML = """
files = "a.csv"
events = "book"
kernel = "exp"
window = 5400
refit = false
half_life = "250ms"
min-events = 50
stationary = true
diagnostics = false
horizon = [2, "5s", "1m"]
listen = "127.0.0.1:80"
[group]
G = ["A", "B"]
H = "C,D"
"""


def test_flags_environment_and_file_say_the_same(shown, config, monkeypatch):
    (flags,) = shown(*FLAGS.split()).records
    assert flags["groups"] == {"G": ["A", "B"], "H": ["C", "D"]}
    assert (flags["window"], flags["refit"], flags["half_life"]) == (5400, None, 0.25)
    assert (flags["horizons"], flags["listen"]) == ([2, 5, 60], ["127.0.0.1", 80])
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert shown("--config", config(TOML, encoding)).records == [flags]
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(f"TICKHAWK_{name}", value)
    assert shown().records == [flags]


def test_a_group_name_is_not_cut_at_an_equals_sign(shown, config):
    (values,) = shown("--config", config('[group]\nOIL = ["CL=F", "BZ=F"]')).records
    assert values["groups"] == {"OIL": ["CL=F", "BZ=F"]}
    outcome = shown("--config", config('[group]\n"G=1" = ["A", "B"]'))
    assert "group: the name 'G=1' cannot hold '='" in outcome.error


def test_flag_overrules_environment_overrules_table_overrules_file(shown, config, monkeypatch):
    path = config(
        "window=1\nrefit=1\nlateness=1\nhalf-life=1\njson=true\n[show]\nrefit=2\nwindow=2"
    )
    monkeypatch.setenv("TICKHAWK_CONFIG", str(path))
    monkeypatch.setenv("TICKHAWK_WINDOW", "3")
    monkeypatch.setenv("TICKHAWK_HALF_LIFE", "3")
    (values,) = shown("--half-life", "off", "--no-json").records
    names = ("lateness", "refit", "window", "half_life", "as_json")
    assert [values[name] for name in names] == [1, 2, 3, None, False]


def test_other_commands_keys_and_other_variables_are_let_be(shown, config, monkeypatch):
    monkeypatch.setenv("TICKHAWK_MQTT_PASSWORD", "secret")
    path = config("speed = 2\n[replay]\nwindow = 5")
    assert shown("--config", path).records == shown().records


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('windw = "5m"', "'windw' is not an option; did you mean 'window'?"),
        ('[fit]\nwindow = "5m"', "'window' is not an option of `tickhawk fit`"),
        ("[reply]\nspeed = 1", "'reply' is not an option"),
        ("window = 5m", "need quotes"),
        ("window = [1, 2]", "window takes one value"),
        ("min-events = 2.5", "Invalid value for 'min-events' in"),
        ('window = "soon"', "expected a duration"),
    ],
)
def test_a_mistake_in_the_file_names_the_file(shown, config, text, message):
    error = shown("--config", config(text)).error
    assert message in error
    assert "tickhawk.toml" in error


def test_a_mistake_in_the_environment_names_the_variable(shown, monkeypatch):
    monkeypatch.setenv("TICKHAWK_KERNEL", "gauss")
    assert "TICKHAWK_KERNEL: 'gauss' is not one of" in shown().error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--window 0", "window is 0"),
        ("--window=-5m", "expected a duration"),
        ("--window nan", "expected a duration"),
        ("--window 1e999s", "expected a duration"),
        ("--window 5mn", "expected a duration"),
        ("--window 5M", "expected a duration"),
        ("--group A,B", "expected NAME=SYMBOL,SYMBOL"),
        ("--group G=A", "needs 2 to"),
        ("--group G=A,B --group G=C,D", "given twice"),
        ("--listen host:99999", "expected HOST:PORT"),
        ("--diagnostics maybe", "expected on or off"),
        ("--false-alarms-per-hour inf", "expected a number above 0"),
        ("--kernal exp", "--kernel"),
        ("--config missing.toml", "missing.toml: No such file"),
    ],
)
def test_a_bad_flag_is_one_line(shown, arguments, message):
    outcome = shown(*arguments.split())
    assert message in outcome.error
    assert (outcome.out, outcome.err.count("\n")) == ("", 1)


@pytest.mark.parametrize("seconds", [0, 1e-6, 0.25, 1, 90, 1800, 5400, 86_400 * 7])
def test_a_duration_reads_as_it_is_written(seconds):
    assert parse_duration(format_duration(seconds)) == pytest.approx(seconds)
