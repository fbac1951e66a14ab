"""The parameters of a Hawkes process."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tickhawk.engine.arrays import Floats
from tickhawk.engine.errors import InputError
from tickhawk.engine.settings import Link


@dataclass(frozen=True, slots=True, eq=False)
class Model:
    """λ_i(t) = F(baseline_i + Σ_jk weights_ijk · S_jk(t)), in events a second.

    S_jk(t), the *state*, is Σ decays_k · exp(−decays_k · (t − s)) over type-j events s < t.
    Index i is the target, j the source, k the scale. F is the link: v, eᵛ or ceiling / (1 + e⁻ᵛ).
    Under the linear link, a weight is the mean number of direct children of one event.

    The constructor trusts its arguments; `Model.of` converts and checks them.

    >>> Model.of(baseline=0.5, decays=2.0, weights=0.4).branching_ratio
    0.4
    """

    types: tuple[str, ...]
    baseline: Floats
    decays: Floats
    weights: Floats
    link: Link = "linear"
    ceiling: float = 1.0
    """The highest intensity under the sigmoid link; the other links ignore it."""

    @classmethod
    def of(
        cls,
        *,
        baseline: ArrayLike,
        decays: ArrayLike,
        weights: ArrayLike,
        types: tuple[str, ...] | None = None,
        link: Link = "linear",
        ceiling: float = 1.0,
    ) -> Self:
        """Build a checked model. Axes of length one may be left out of `weights`."""
        rates, scales = (np.array(values, np.float64, ndmin=1) for values in (baseline, decays))
        kernel = np.array(weights, np.float64)
        shape = (len(rates), len(rates), len(scales))
        if rates.ndim > 1 or scales.ndim > 1 or not all(shape):
            raise InputError("baseline and decays must each be a number or a flat, non-empty list")
        if kernel.squeeze().shape != tuple(length for length in shape if length > 1):
            raise InputError(f"weights has shape {kernel.shape}; expected {shape}")
        kernel = np.ascontiguousarray(kernel.reshape(shape))
        if types is None:
            types = ("trade",) if shape[0] == 1 else tuple(f"type{i}" for i in range(shape[0]))
        if len(types) != shape[0]:
            raise InputError(f"{len(types)} types are named, but baseline has {shape[0]} values")
        if link not in ("linear", "exp", "sigmoid"):
            raise InputError(f"link is {link!r}; expected one of linear, exp, sigmoid")
        _require("decays", scales, scales > 0, "positive")
        _require("ceiling", np.array(ceiling), np.array(ceiling > 0), "positive")
        lowest, rule = (0.0, "at least 0") if link == "linear" else (-np.inf, "finite")
        _require("baseline", rates, rates >= lowest, rule)
        _require("weights", kernel, kernel >= lowest, rule)
        return cls(tuple(types), rates, scales, kernel, link, float(ceiling))

    def intensity(self, state: Floats) -> Floats:
        """λ[..., type] at states S[..., type, scale]."""
        score = self.baseline + np.tensordot(state, self.weights, axes=((-2, -1), (1, 2)))
        if self.link == "linear":
            return score
        if self.link == "exp":
            return np.exp(score)
        return self.ceiling * np.exp(-np.logaddexp(0, -score))

    @property
    def branching_matrix(self) -> Floats | None:
        """Direct children of each type (row) per event of each type (column); linear link only."""
        return self.weights.sum(axis=2) if self.link == "linear" else None

    @property
    def branching_ratio(self) -> float | None:
        """The spectral radius of the branching matrix; below 1 the process is stationary."""
        if self.link != "linear":
            return None
        if len(self.types) == 1:
            return math.fsum(self.weights.tolist()[0][0])
        return float(np.abs(np.linalg.eigvals(self.weights.sum(axis=2))).max())


def _require(name: str, values: Floats, good: ArrayLike, rule: str) -> None:
    bad = ~(np.isfinite(values) & np.asarray(good, bool))
    if bad.any():
        index = np.unravel_index(np.argmax(bad), bad.shape)
        place = "".join(f"[{i}]" for i in index)
        raise InputError(f"{name}{place} is {values[index]}; it must be {rule}")
