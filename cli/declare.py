"""How commands and their options are declared. See `tickhawk.cli.commands` for an example."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import click
from click.core import ParameterSource

from tickhawk.cli.config import key_of, read_config, variable_of
from tickhawk.cli.logs import note_secrets, set_log_format, set_log_level

Function: TypeAlias = Callable[..., Any]
Decorator: TypeAlias = Callable[[Function], Function]


class Option(click.Option):
    """An option that knows its heading in `--help`."""

    section = "Options"

    def usage(self, context: click.Context) -> str:
        """The flags and their value, as `-o, --out FILE`."""
        flags = ", ".join(sorted(self.opts, key=len))
        return flags if self.is_flag else f"{flags} {self.make_metavar(context).strip('[]')}"

    @property
    def default_text(self) -> str:
        shown = isinstance(self.default, str | int | float) and not self.is_flag
        return str(self.default) if shown else "required" if self.required else ""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        default = f"  [{self.default_text}]" if self.default_text else ""
        return self.usage(ctx), f"{self.help}{default}"


class Command(click.Command):
    """A command whose every parameter may also come from the environment or from `--config`."""

    def sections(self) -> dict[str, list[Option]]:
        """The options by heading."""
        sections: dict[str, list[Option]] = {}
        for parameter in self.params:
            if isinstance(parameter, Option):
                sections.setdefault(parameter.section, []).append(parameter)
        return sections

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, options in self.sections().items():
            with formatter.section(title):
                formatter.write_dl([option.get_help_record(ctx) for option in options], col_max=28)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.BadParameter as error:
            # Name the place where the bad value was written, which need not be a flag.
            if parameter := error.param:
                source = ctx.get_parameter_source(str(parameter.name))
                if source is ParameterSource.ENVIRONMENT:
                    error.param_hint = variable_of(parameter)
                elif source is ParameterSource.DEFAULT_MAP:
                    error.param_hint = f"{key_of(parameter)!r} in {ctx.meta['tickhawk.config']}"
            raise

    def invoke(self, ctx: click.Context) -> Any:
        from tickhawk.adapters.compiling import compile_notice

        with compile_notice():
            return super().invoke(ctx)


def option(*names: str, help: str, **details: Any) -> Decorator:
    """`click.option`. A switch (`is_flag=True`) gains a `--no-` form, to overrule a file."""
    if details.get("is_flag"):
        names = tuple(f"{n}/--no-{n[2:]}" if n.startswith("--") else n for n in names)
    return click.option(*names, cls=Option, help=help, **details)


def option_group(
    title: str, parameter: str, build: Function, options: Mapping[str, Decorator]
) -> Decorator:
    """Options under one heading, which reach the command as `parameter=build(**their values)`.

    `options` is keyed by each option's name in Python.
    """

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def with_group(**values: Any) -> Any:
            built = build(**{name: values.pop(name) for name in options})
            return function(**values, **{parameter: built})

        for declare in reversed(list(options.values())):
            declare(with_group).__click_params__[-1].section = title  # type: ignore[attr-defined]
        return with_group

    return decorate


def command(function: Function) -> Command:
    """Make a command of a function, adding the options that all commands have."""
    made = click.command(cls=Command)(function)
    made.params += _common_options()
    for parameter in made.params:
        parameter.envvar = variable_of(parameter)
    return made


def _use_config(context: click.Context, _: click.Parameter, path: str | None) -> None:
    if path is not None:
        context.meta["tickhawk.config"] = path
        context.default_map = read_config(path, context)
        for value in context.default_map.values():
            note_secrets([value] if isinstance(value, str) else value)


def _common_options() -> list[Option]:
    options = [
        Option(
            ["--config"],
            metavar="FILE",
            is_eager=True,
            callback=_use_config,
            help="A TOML file of options. Each option is also read from TICKHAWK_ and its name "
            "in capitals. A flag overrules the environment, which overrules the file.",
        ),
        Option(
            ["--log-level"],
            type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
            default="info",
            callback=lambda _context, _option, name: set_log_level(name),
            help="The least grave messages to show; above info, no progress bar either.",
        ),
        Option(
            ["--log-format"],
            type=click.Choice(["text", "json"], case_sensitive=False),
            default="text",
            callback=lambda _context, _option, name: set_log_format(name),
            help="How messages on stderr are written.",
        ),
    ]
    for common in options:
        common.section, common.expose_value = "General", False
    return options
