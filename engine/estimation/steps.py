"""The moves that both Newton climbers make for one target."""

from tickhawk.engine.arrays import Floats
from tickhawk.engine.estimation.quadratic import Programme
from tickhawk.engine.estimation.terms import Problem, Sums
from tickhawk.engine.jit import hot

MAX_PASSES = 200

SETTLED = 1e-5
"""A step that promises fewer nats than this is the last, and is taken unchecked: convergence is
quadratic, so it leaves the parameters within about 1e-5 of a standard error of the maximum."""


@hot
def add_column(sums: Sums, target: int, feature: int) -> None:
    sums.columns[target, sums.column_counts[target]] = feature
    sums.column_counts[target] += 1


@hot
def objective(sums: Sums, target: int, theta: Floats, penalty: Floats) -> float:
    value: float = sums.logs[target]
    for p in range(theta.shape[1]):
        value -= theta[target, p] * (sums.integral[p] + penalty[target, p])
    return value


@hot
def multiplier(sums: Sums, target: int, feature: int, penalty: Floats) -> float:
    """EM's multiplier: above 1, the objective rises with this parameter."""
    cost = sums.integral[feature] + penalty[target, feature]
    return sums.first[target, feature] / cost if cost > 1e-9 else 0.0


@hot
def retreat(theta: Floats, accepted: Floats, target: int) -> None:
    """Take back most of a step that went downhill."""
    for p in range(theta.shape[1]):
        theta[target, p] = 0.7 * accepted[target, p] + 0.3 * theta[target, p]


@hot
def lift_baseline(problem: Problem, sums: Sums, target: int, theta: Floats) -> bool:
    """Raise a baseline that is far too low, where Newton's method would only double it each pass.

    Both candidates, the EM step and one event's worth, are sure to raise the likelihood.
    """
    for p in range(len(problem.basis_integral)):
        exposure = sums.integral[p]
        if exposure > 0 and sums.first[target, p] > 4 * exposure:
            baseline = theta[target, p]
            theta[target, p] = max(baseline * sums.first[target, p], baseline * exposure + 1)
            theta[target, p] /= exposure
            return True
    return False


@hot
def pose(
    programme: Programme,
    sums: Sums,
    target: int,
    size: int,
    events: int,
    theta: Floats,
    penalty: Floats,
) -> None:
    """Set up one target's Newton step over its first `size` columns."""
    for a in range(size):
        p = sums.columns[target, a]
        cost = max(sums.integral[p] + penalty[target, p], 1e-9)
        programme.slope[a] = sums.first[target, p] - cost
        programme.lower[a] = -theta[target, p]
        for b in range(a):
            programme.curvature[a, b] = programme.curvature[b, a] = sums.second[target, a, b]
        # The ridge keeps the step finite where there are more parameters than events.
        programme.curvature[a, a] = (
            sums.second[target, a, a] * (1 + 1e-12) + 1e-11 * cost**2 / events
        )


@hot
def take(programme: Programme, sums: Sums, target: int, size: int, theta: Floats) -> float:
    """Apply the step, and give the gain that the quadratic model promises."""
    gain = 0.0
    for a in range(size):
        theta[target, sums.columns[target, a]] += programme.step[a]
        pull = programme.slope[a]
        for b in range(size):
            pull -= programme.curvature[a, b] * programme.step[b] / 2
        gain += pull * programme.step[a]
    return gain
