"""The options of the commands that serve metrics and the live page."""

from tickhawk.cli import values
from tickhawk.cli.declare import Decorator, option


def serve_options(listen: str) -> dict[str, Decorator]:
    """`--listen`, with this default, and `--matrix-metrics`, as entries for `option_group`."""
    return {
        "listen": option(
            "--listen",
            type=values.ADDRESS_OR_OFF,
            default=listen,
            help="Where to serve /metrics, /healthz, /readyz and the live page.",
        ),
        "matrix_metrics": option(
            "--matrix-metrics",
            is_flag=True,
            help="Add the branching matrix to /metrics: "
            "a series for each symbol and pair of types.",
        ),
    }
