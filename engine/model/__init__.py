"""A model, what it says of any events, and the results that hold one."""

from tickhawk.engine.model.parameters import Model

__all__ = ["Model"]
