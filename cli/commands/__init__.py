"""One module for each command, holding a function of the same name.

    @command
    @click.argument("files", nargs=-1, required=True)
    @option("--limit", type=DURATION, default="1m", help="One sentence.")
    @model_options()
    def example(files: tuple[str, ...], limit: float, settings: Settings) -> None:
        '''A summary for the list of commands.'''

`--help` imports all of these modules, so each imports anything heavy inside its function.
A function reports a user's mistake by raising `InputError`, and may return an exit status.
"""

COMMANDS: tuple[str, ...] = (
    # In the order of `--help`.
    "demo",
    "run",
    "inspect",
    "replay",
    "fit",
    "simulate",
    "report",
    "backfill",
    "compile",
)
