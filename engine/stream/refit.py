"""One rolling fit, as a job that any thread can run."""

import logging
import math
from dataclasses import dataclass, replace

from tickhawk.engine.errors import attempt
from tickhawk.engine.estimation.estimator import Estimator
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.fitting import describe
from tickhawk.engine.model.results import Fit
from tickhawk.engine.monitor.diagnostics import Diagnostics
from tickhawk.engine.stream.doubles import is_doubled

logger = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Refit:
    """From `Engine.due`. It shares nothing with its stream; hand it back to `Engine.apply`."""

    symbol: str
    window: Window
    estimator: Estimator
    previous: Fit | None
    diagnostics: Diagnostics | None
    result: Fit | None = None
    """`None` until it has run, and if it failed."""

    def run(self) -> None:
        """Fit the window. It never raises: a stream must outlive a fit that goes wrong."""
        try:
            estimate = self.estimator.fit(self.window)
            fit = describe(estimate)
        except Exception as error:
            logger.warning("the refit of %r failed: %r", self.symbol, error)
            return
        if not math.isfinite(fit.log_likelihood) or "not_converged" in fit.flags:
            logger.info("the refit of %r did not converge", self.symbol)
            return
        if self.diagnostics:
            fit = attempt(self.diagnostics.renew, estimate, fit, self.previous) or fit
        if is_doubled(self.window.time, self.window.type, len(self.window.types)):
            fit = replace(fit, flags=("doubled_ticks", *fit.flags))
        self.result = fit
