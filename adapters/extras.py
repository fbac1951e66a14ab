"""Packages that come only with one of tickhawk's optional extras."""

import importlib.util

from tickhawk.engine.errors import InputError


def require_extra(extra: str, module: str, purpose: str) -> None:
    """Raise, naming the install command, unless `module` can be imported."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs the {extra} extra; in tickhawk's checkout, "
            f"run: pip install '.[{extra}]'"
        )
