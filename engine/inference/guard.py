"""A diagnostic that goes wrong is left out; the fit and the other diagnostics stand."""

import logging
from collections.abc import Callable
from typing import ParamSpec, TypeVar

logger = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def attempt(
    work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result | None:
    """The result of `work`, or `None` and a warning if it raises."""
    try:
        return work(*args, **kwargs)
    except Exception as error:
        logger.warning("a diagnostic (%s) failed and is left out: %r", work.__name__, error)
        return None
