"""Hawkes processes on order-book ticks.

    import tickhawk as th

    fit = th.fit("ticks.csv")
    fit.plot()

Names load on first use, so importing this costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickhawk._calls import evaluate as evaluate
    from tickhawk._calls import fit as fit
    from tickhawk._calls import fit_each as fit_each
    from tickhawk._calls import rolling as rolling
    from tickhawk._live import watch as watch
    from tickhawk._outputs import load as load
    from tickhawk._outputs import plot as plot
    from tickhawk._outputs import save as save
    from tickhawk._outputs import to_frame as to_frame
    from tickhawk._reading import InputWarning as InputWarning
    from tickhawk._reading import read as read
    from tickhawk.engine import Engine as Engine
    from tickhawk.engine import InputError as InputError
    from tickhawk.engine import Model as Model
    from tickhawk.engine import Settings as Settings
    from tickhawk.engine import TickBatch as TickBatch
    from tickhawk.engine import simulate as simulate

    __version__: str

_EXPORTS = {
    "_calls": ["evaluate", "fit", "fit_each", "rolling"],
    "_live": ["watch"],
    "_outputs": ["load", "plot", "save", "to_frame"],
    "_reading": ["InputWarning", "read"],
    "engine": ["Engine", "InputError", "Model", "Settings", "TickBatch", "simulate"],
}

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _EXPORTS.values() for name in names)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name in ("engine", "replay"):
            return import_module(f"{__name__}.{name}")
        for module, names in _EXPORTS.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
