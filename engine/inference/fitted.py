"""The windows behind whole-file fits, for results that need both."""

from collections.abc import Iterable, Mapping

from tickhawk.engine.errors import InputError, wrong_type
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.fitting import can_fit, windows
from tickhawk.engine.model.results import Fit
from tickhawk.engine.settings import Settings, or_defaults
from tickhawk.engine.ticks import Item, TickBatch


def fitted_windows(
    ticks: TickBatch | Iterable[Item], fits: Mapping[str, Fit], settings: Settings | None
) -> dict[str, Window]:
    """The window of each fit's symbol, checked against the fit's types."""
    if not isinstance(fits, Mapping):
        raise wrong_type("fits", fits, "a mapping of symbols to fits, as fit gives")
    found = windows(ticks, or_defaults(settings))
    for name, fit in fits.items():
        if name not in found or not can_fit(found[name]):
            raise InputError(f"the ticks hold too few events of {name!r}, or none")
        if found[name].types != fit.model.types:
            raise InputError(
                f"the fit of {name!r} has the types {', '.join(fit.model.types)}, but its ticks "
                f"give {', '.join(found[name].types)}; pass the settings that it was fitted with"
            )
    return {name: found[name] for name in fits}
