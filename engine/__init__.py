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

_EXPORTS = {
    "errors": ["InputError"],
    "inference.attribution": ["background"],
    "inference.fitting": ["fit"],
    "inference.spectrum": ["spectra"],
    "model": ["Model"],
    "model.results": ["Burst", "Fit", "Forecast", "Snapshot"],
    "settings": ["Settings"],
    "simulation": ["Simulation", "simulate"],
    "stream.engine": ["Engine"],
    "stream.precompile": ["precompile"],
    "ticks": ["Dropped", "Outage", "TickBatch"],
}

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _EXPORTS.values() for name in names)

    def __getattr__(name: str) -> Any:
        for module, names in _EXPORTS.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
