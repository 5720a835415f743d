"""The proof masses as tuned mass dampers, with no actuator."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from plant_sim.hardware.plant import Plant
from receptance.eigen.damping import ModalDamping, sparse_part
from receptance.eigen.factor import dense
from receptance.errors import InputError
from receptance.linear import Array
from receptance.structure import Structure
from receptance.tuning.problem import Problem, mean_squares
from vibrig.scenario import Scenario

HEAVIEST = 0.25
"""A coordinate that hangs on an actuator alone is a proof mass if it has at most this share of its place's mass."""
RATIOS = 0.01, 2.0
"""The range of a damper's damping ratio."""


@dataclass(frozen=True, eq=False)
class Dampers:
    """Those of a `plant`: the `coordinates` that are proof masses, declared or written into the matrices."""

    plant: Plant
    coordinates: list[int]

    @classmethod
    def of(cls, plant: Plant) -> "Dampers":
        structure, found = plant.structure, list(range(plant.body.bare_size, plant.structure.size))
        masses = structure.M.diagonal()
        for push in plant.B.T if plant.body.coordinates == "DOFs" and not found else ():
            if len(ends := np.flatnonzero(push)) == 2 and push.sum() == 0:
                light, heavy = ends[np.argsort(masses[ends])]
                links = [dense(A[[light]]).ravel() for A in (structure.K, sparse_part(structure.D))]
                alone = all(
                    np.allclose(link, link[light] * push / push[light], 0, 1e-6 * link[light]) for link in links
                )
                found += [int(light)] * bool(
                    alone and 0 < masses[light] <= HEAVIEST * masses[heavy] and links[0][light]
                )
        return cls(plant, found)

    def structure(self, rates: Array, ratios: Array) -> Structure:
        """With each mass on a spring and damper that give it this rate and damping ratio."""
        old = self.plant.structure
        D, K = sparse_part(old.D), old.K
        for j, rate, ratio in zip(self.coordinates, rates, ratios, strict=True):
            link, mass = (
                (scipy.sparse.csc_array(K[:, [j]]) @ scipy.sparse.csr_array(K[[j]])) / K[j, j] ** 2,
                old.M[j, j],
            )
            link = dense(link) if isinstance(K, np.ndarray) else link
            D, K = D + (2 * ratio * rate * mass - D[j, j]) * link, K + (rate**2 * mass - K[j, j]) * link
        changed = replace(old, D=replace(old.D, sparse=D) if isinstance(old.D, ModalDamping) else D, K=K)
        changed.solver.classical = None
        return changed


def tuned_dampers(scenario: Scenario, problem: Problem) -> tuple[Array, Array]:
    """The rates and damping ratios that give the least output on the model, from Den Hartog's kind of start."""
    dampers = Dampers.of(scenario.plant(nominal=True))
    if not (count := len(dampers.coordinates)) or not len(problem.main_poles):
        raise InputError("the model has no proof mass.")

    def cost(logarithms: Array) -> float:
        duty = scenario.duty(dampers.plant, dampers.structure(*np.exp(logarithms.reshape(2, -1))))
        return float(np.log(mean_squares(duty, None, 1.0)[0][problem.output]))

    rates = np.abs(problem.main_poles[:3])
    starts = [np.log(np.repeat([0.99 * rate, 0.08], count)) for rate in rates]
    starts += [np.log(np.r_[np.resize(0.99 * rates, count), [0.08] * count])] * (count > 1)
    limits = [(None, None)] * count + [tuple(np.log(RATIOS))] * count
    start = min(starts, key=cost)
    steps = np.vstack([0 * start, np.diag(np.repeat([-0.03, -0.5], count))])
    options = {"initial_simplex": start + steps, "xatol": 2e-3, "fatol": 1e-4, "maxfev": 80 * count}
    found = scipy.optimize.minimize(cost, start, method="Nelder-Mead", bounds=limits, options=options)
    best_rates, best_ratios = np.exp(found.x.reshape(2, -1))
    return best_rates, best_ratios
