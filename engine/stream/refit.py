"""One rolling fit, as a job that any thread can run."""

import logging
import math
from dataclasses import dataclass

from tickhawk.engine.estimation.estimator import estimate
from tickhawk.engine.events.window import Window
from tickhawk.engine.inference.guard import attempt
from tickhawk.engine.model.results import Fit
from tickhawk.engine.monitor.diagnostics import Checkup
from tickhawk.engine.settings import Settings

logger = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Refit:
    """From `Engine.due`. It shares nothing with its stream; hand it back to `Engine.apply`."""

    symbol: str
    window: Window
    settings: Settings
    previous: Fit | None
    checkup: Checkup | None = None
    """The diagnostics that go with the fit, if they are on."""
    result: Fit | None = None
    """`None` until it has run, and if it failed."""

    def run(self) -> None:
        """Fit the window. It never raises: a stream must outlive a fit that goes wrong."""
        try:
            fit = estimate(self.window, self.settings, self.previous)
        except Exception as error:
            logger.warning("the refit of %r failed: %r", self.symbol, error)
            return
        if not math.isfinite(fit.log_likelihood) or "not_converged" in fit.flags:
            logger.info("the refit of %r did not converge", self.symbol)
            return
        if self.checkup:
            fit = attempt(self.checkup.run, self.window, fit, self.previous, self.settings) or fit
        self.result = fit
