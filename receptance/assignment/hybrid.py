"""The multi-step hybrid method: Algorithms I and II of Bai, Chen and Yang, "A Multi-Step Hybrid Method for
Multi-Input Partial Quadratic Eigenvalue Assignment with Time Delay".

The model gives the moved modes' left eigenvectors, so that the other modes stay. The measurements give
everything else, so that the poles land on the real structure.
"""

import numpy as np

from receptance.assignment.problem import TOLERANCE, Problem
from receptance.assignment.repeated_targets import merged, spread
from receptance.errors import ConjugacyError
from receptance.linear import Array
from receptance.placement.sylvester import Family, conjugate_partners, smallest_gain


def hybrid_gain(problem: Problem, seed: int = 0) -> tuple[Array, bool]:
    """The gain, and whether it is the paper's.

    The paper's path gives each actuator in turn an equal share of every pole's journey. That is singular, or
    nearly so, for an actuator on a node, for repeated or close modes, and for a pair that turns real. Then
    all actuators are solved for at once, for the smallest gain.
    """
    if problem.repeated:
        return merged(problem, hybrid_gain(spread(problem), seed)[0]), False
    stepwise = _stepwise(problem)
    if stepwise is not None and problem.error(problem.achieved(stepwise)) > TOLERANCE / 100:
        stepwise = None
    poles, mix = problem.poles, problem.law.mix
    close = (np.abs(poles[:, None] - poles) <= 0.01 * np.abs(poles)).sum() > len(poles)
    worth = problem.worth
    commanded = problem.B * worth * np.abs(problem.actuators.transfer(1j * problem.scale[:1])[0].diagonal())
    reach = np.abs(np.linalg.eig(problem.A.T)[1].T @ commanded)  # of each actuator, over each mode
    if stepwise is not None and not close and (reach > 0.01 * reach.max(axis=1, keepdims=True)).all():
        return stepwise, True
    joint = smallest_gain(Family(problem.targets, problem.coordinates(problem.targets) * worth), mix, seed)
    waste = 30 if close else 1000
    if stepwise is not None and np.linalg.norm(stepwise / worth[:, None] @ mix) < waste * np.linalg.norm(joint @ mix):
        return stepwise, True
    return worth[:, None] * joint, False


def _stepwise(problem: Problem) -> Array | None:
    """Step k solves ``φₖ Qₖ(ηⱼₖ) eₖ = 1`` for row k of the gain, where Qₖ has the earlier rows closed."""
    p, m = problem.B.shape
    path = [problem.poles + k / m * (problem.targets - problem.poles) for k in range(1, m)]
    path.append(problem.targets)
    try:
        for points in path:
            conjugate_partners(points)
    except ConjugacyError:
        return None
    gain = np.zeros((m, p))
    for k, Q in enumerate(problem.coordinates(np.concatenate(path)).reshape(m, p, p, m)):
        try:
            rows = (Q @ np.linalg.solve(np.eye(m) - gain @ Q, np.eye(m)[None, :, [k]]))[:, :, 0]
            gain[k] = np.linalg.solve(rows, np.ones(p)).real
        except np.linalg.LinAlgError:
            return None
    return gain if np.abs(gain).max() < 1e150 else None
