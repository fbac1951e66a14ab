"""The parameters of a Hawkes process."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tickhawk.engine.arrays import Floats, OwnsArrays, as_floats
from tickhawk.engine.errors import InputError, as_number
from tickhawk.engine.model.branching import (
    CRITICAL_WITHIN,
    caused_rates,
    ratios_by_scale,
    spectral_radius,
)
from tickhawk.engine.model.context.tables import ContextTables
from tickhawk.engine.model.display import Row, Shown, Table, by_type, listed, number
from tickhawk.engine.settings import Link

_MOST_ROWS = 6


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Model(OwnsArrays, Shown):
    """λ_i(t) = F(baseline_i + Σ_jk weights_ijk · S_jk(t)), in events a second.

    S_jk(t), the *state*, is Σ decays_k · exp(−decays_k · (t − s)) over type-j events s < t.
    Index i is the target, j the source, k the scale. F is the link: v, eᵛ or ceiling / (1 + e⁻ᵛ).
    Under the linear link, a weight is the mean number of direct children of one event.
    The exp link stops at 1e9, an event every nanosecond.

    The constructor trusts its arguments; `Model.of` converts and checks them. Arrays are read-only.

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
    lags: Floats | None = None
    """For a step kernel only: the edges of its bins, in seconds from 0. S_jk is then decays_k times
    the type-j events with lags_k < t − s ≤ lags_k+1, and decays_k is one over that bin's width."""
    context: ContextTables | None = None
    """Factors on λ, from a whole-file fit under `context`. Evaluation uses them; simulation, which
    has no book, does not."""

    @classmethod
    def of(
        cls,
        *,
        baseline: ArrayLike,
        decays: ArrayLike | None = None,
        weights: ArrayLike,
        types: tuple[str, ...] | None = None,
        link: Link = "linear",
        ceiling: float = 1.0,
        lags: ArrayLike | None = None,
    ) -> Self:
        """Build a checked model, from `decays` or, for a step kernel, from `lags`.

        Axes of length one may be left out of `weights`.
        """
        if (decays is None) == (lags is None):
            raise InputError("a model needs either decays or lags")
        edges = None if lags is None else np.atleast_1d(as_floats("lags", lags))
        if edges is not None:
            if edges.ndim > 1 or len(edges) < 2 or edges[0] != 0 or link != "linear":
                raise InputError("lags must be a flat list that starts at 0, under the linear link")
            _require("lags", edges, np.append(True, np.diff(edges) > 0), "above the one before")
            decays = 1 / np.diff(edges)
        rates = np.atleast_1d(as_floats("baseline", baseline))
        scales = np.atleast_1d(as_floats("decays", decays))
        kernel = as_floats("weights", weights)
        shape = (len(rates), len(rates), len(scales))
        if rates.ndim > 1 or scales.ndim > 1 or not all(shape):
            raise InputError("baseline and decays must each be a number or a flat, non-empty list")
        if kernel.squeeze().shape != tuple(length for length in shape if length > 1):
            raise InputError(f"weights has shape {kernel.shape}; expected {shape}")
        kernel = kernel.reshape(shape)
        if types is None:
            types = ("trade",) if shape[0] == 1 else tuple(f"type{i}" for i in range(shape[0]))
        if isinstance(types, str) or not all(isinstance(name, str) for name in types):
            raise InputError(f"types is {types!r}; expected a list of names")
        if len(types) != shape[0]:
            raise InputError(f"{len(types)} types are named, but baseline has {shape[0]} values")
        if len(set(types)) < len(types):
            raise InputError(f"types are {', '.join(types)}; each needs a name of its own")
        if link not in ("linear", "exp", "sigmoid"):
            raise InputError(f"link is {link!r}; expected one of linear, exp, sigmoid")
        _require("decays", scales, scales > 0, "positive")
        ceiling = as_number("ceiling", ceiling, 1e-300, 1e300, "a positive number")
        lowest, rule = (0.0, "at least 0") if link == "linear" else (-np.inf, "finite")
        _require("baseline", rates, rates >= lowest, rule)
        _require("weights", kernel, kernel >= lowest, rule)
        return cls(tuple(types), rates, scales, kernel, link, ceiling, edges)

    def intensity(self, state: Floats) -> Floats:
        """λ[..., type] at states S[..., type, scale]."""
        score = self.baseline + np.tensordot(state, self.weights, axes=((-2, -1), (1, 2)))
        if self.link == "linear":
            return score
        if self.link == "exp":
            return np.asarray(np.exp(np.minimum(score, math.log(1e9))))
        return self.ceiling * np.exp(-np.logaddexp(0, -score))

    def kernel(self, lags: ArrayLike) -> Floats:
        """[target, source, lag]: what one event adds to the score, `lags` seconds after it.

        >>> Model.of(baseline=1, lags=[0, 1, 3], weights=[0.2, 0.6]).kernel([0.5, 2, 4]).tolist()
        [[[0.2, 0.3, 0.0]]]
        """
        at, decays = np.array(lags, np.float64, ndmin=1), self.decays[:, None]
        if self.lags is None:
            shapes = np.exp(-decays * at.clip(min=0)) * (at >= 0)
        else:
            shapes = (self.lags[:-1, None] < at) & (at <= self.lags[1:, None])
        return np.asarray(self.weights @ (decays * shapes))

    @property
    def mean_rates(self) -> Floats | None:
        """Each type's events a second in the long run; only for a stationary linear model."""
        ratio = self.branching_ratio
        if ratio is None or ratio > 1 - CRITICAL_WITHIN:
            return None
        return self.baseline + caused_rates(self.weights.sum(axis=2), self.baseline)

    @property
    def branching_matrix(self) -> Floats | None:
        """Direct children of each type (row) per event of each type (column); linear link only."""
        return self.weights.sum(axis=2) if self.link == "linear" else None

    @property
    def branching_ratio(self) -> float | None:
        """The spectral radius of the branching matrix; below 1 the process is stationary."""
        return spectral_radius(self.weights) if self.link == "linear" else None

    @property
    def branching_ratio_by_scale(self) -> Floats | None:
        """For each scale: the branching ratio of it and all the shorter ones; linear link only.

        >>> Model.of(baseline=1, decays=[1, 100], weights=[0.25, 0.5]).branching_ratio_by_scale
        array([0.75, 0.5 ])
        """
        if self.link != "linear":
            return None
        order = np.argsort(-self.decays if self.lags is None else self.lags[1:])
        return ratios_by_scale(self.weights[:, :, order])[order.argsort()]

    def _table(self) -> Table:
        rows = [("branching ratio", number(self.branching_ratio)), *parameter_rows(self)]
        shown = zip(self.types[:_MOST_ROWS], self.weights.sum(axis=2), strict=False)
        rows += [(f"weights on {name}", listed([f"{w:.3f}" for w in row])) for name, row in shown]
        return Table(f"Model of {listed(self.types)}", rows)


def parameter_rows(model: Model) -> list[Row]:
    """The baseline and the time scales, for a result that shows its model."""
    lifetimes = 1 / model.decays if model.lags is None else model.lags[1:]
    scales = f"{len(lifetimes)}, from {lifetimes.min():.3g} s to {lifetimes.max():.3g} s"
    baseline = by_type(model.types, model.baseline)
    return [
        ("baseline", f"{baseline} a second")
        if model.link == "linear"
        else ("intercept", f"{baseline}, under the {model.link} link"),
        ("time scales" if model.lags is None else "steps", scales)
        if len(lifetimes) > 1 or model.lags is not None
        else ("decay", f"{model.decays[0]:.4g} a second"),
    ]


def _require(name: str, values: Floats, good: ArrayLike, rule: str) -> None:
    bad = ~(np.isfinite(values) & np.asarray(good, bool))
    if bad.any():
        index = np.unravel_index(np.argmax(bad), bad.shape)
        place = "".join(f"[{i}]" for i in index)
        raise InputError(f"{name}{place} is {values[index]}; it must be {rule}")
