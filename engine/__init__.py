"""The streaming Hawkes engine.

Names load on first use, so that the command line can read `Settings` without importing numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tickhawk.engine.errors import InputError as InputError
    from tickhawk.engine.inference.attribution import background as background
    from tickhawk.engine.inference.fitting import fit as fit
    from tickhawk.engine.inference.spectrum import spectra as spectra
    from tickhawk.engine.model import Model as Model
    from tickhawk.engine.model.results import Burst as Burst
    from tickhawk.engine.model.results import Fit as Fit
    from tickhawk.engine.model.results import Forecast as Forecast
    from tickhawk.engine.model.results import Snapshot as Snapshot
    from tickhawk.engine.settings import Settings as Settings
    from tickhawk.engine.simulation import Simulation as Simulation
    from tickhawk.engine.simulation import simulate as simulate
    from tickhawk.engine.stream.engine import Engine as Engine
    from tickhawk.engine.stream.precompile import precompile as precompile
    from tickhawk.engine.ticks import Dropped as Dropped
    from tickhawk.engine.ticks import Outage as Outage
    from tickhawk.engine.ticks import TickBatch as TickBatch

_MODULES = {
    "Burst": "model.results",
    "Dropped": "ticks",
    "Engine": "stream.engine",
    "Fit": "model.results",
    "Forecast": "model.results",
    "InputError": "errors",
    "Model": "model",
    "Outage": "ticks",
    "Settings": "settings",
    "Simulation": "simulation",
    "Snapshot": "model.results",
    "TickBatch": "ticks",
    "background": "inference.attribution",
    "fit": "inference.fitting",
    "precompile": "stream.precompile",
    "simulate": "simulation",
    "spectra": "inference.spectrum",
}

if not TYPE_CHECKING:
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
