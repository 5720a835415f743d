"""Seeded random scenarios, and their closed loop as one dense matrix. Nothing here imports vibrig."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

Table = dict[str, Any]
QUANTITIES = ("state", "displacement", "velocity", "acceleration")
KINDS = ("chain", "beam", "dampers", "free", "gyroscopic", "repeated")


@dataclass(frozen=True)
class Case:
    """A scenario, and the matrices of its nominal structure."""

    kind: str
    table: Table
    M: np.ndarray
    D: np.ndarray
    K: np.ndarray


def springs(rates: np.ndarray) -> np.ndarray:
    """The stiffness of a chain whose first spring is tied to the ground."""
    return np.diag(rates + np.append(rates[1:], 0)) - np.diag(rates[1:], 1) - np.diag(rates[1:], -1)


def beam(elements: int) -> tuple[np.ndarray, np.ndarray]:
    """M and K of a cantilever of unit length, with a deflection and a slope at each node."""
    h = 1 / elements
    scale = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * scale / h**3
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * scale * h / 420
    M, K = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for at in (slice(2 * e, 2 * e + 4) for e in range(elements)):
        M[at, at] += m
        K[at, at] += k
    return M[2:, 2:], K[2:, 2:]


def structure(kind: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """M, D, K, and the DOFs that are translations."""
    n = int(rng.integers(3, 11))
    M, K = np.diag(rng.uniform(0.5, 2, n)), springs(rng.uniform(0.5, 2, n) * np.append(kind != "free", np.ones(n - 1)))
    if kind == "beam":
        M, K = beam(int(rng.integers(2, 7)))
    if kind in ("gyroscopic", "repeated"):  # two like planes
        half = slice(n // 2 + 1)
        M, K = np.kron(np.eye(2), M[half, half]), np.kron(np.eye(2), K[half, half])
    mass = 10 ** rng.uniform(-1, 4)
    M, K = mass * M, mass * 10 ** rng.uniform(1, 5) * K
    squares, shapes = scipy.linalg.eigh(K, M)
    rates = np.sqrt(np.where(squares > 1e-10 * squares[-1], squares, 0))
    D = M @ shapes * (2 * 10 ** rng.uniform(-2.5, -1.5) * rates) @ shapes.T @ M
    if kind == "dampers":
        D += np.diag(rng.uniform(0, 0.1, n) * (rng.random(n) < 0.4)) * mass * rates[0]
    if kind == "gyroscopic":
        D += rng.uniform(0.02, 0.4) * rates[0] * np.kron([[0, 1], [-1, 0]], M[half, half])
    return M, D, K, np.arange(0, len(M), 2 if kind == "beam" else 1)


def draw(seed: int, plain: bool = False, large: bool = False) -> Case:
    """Any design; or a `plain` request, to damp the lowest modes with a few sensors; or one on a `large` chain."""
    rng = np.random.default_rng([seed, plain, large])
    kind = "large" if large else str(rng.choice(KINDS[:3] if plain else KINDS))
    if large:
        n, rate = int(rng.integers(601, 721)), 10 ** rng.uniform(6, 8)
        M, K, places = np.eye(n), springs(np.full(n, rate)), np.arange(n // 2, n)
        hz = np.sqrt(rate) * np.sin((2 * np.arange(3) + 1) * np.pi / (4 * n + 2)) / np.pi
        rayleigh = [4 * np.pi * hz[0] * rng.uniform(0.002, 0.01), 10 ** rng.uniform(-6, -3) / hz[0]]
        D = rayleigh[0] * M + rayleigh[1] * K
        section = {"model": "chain", "masses": n, "stiffness": rate, "rayleigh": rayleigh}
    else:
        M, D, K, places = structure(kind, rng)
        poles = np.linalg.eigvals(first_order(M, D, K, np.eye(len(M), 1))[0])
        hz = np.sort(np.abs(poles[poles.imag > 1e-4 * np.abs(poles).max() ** 0.5])) / (2 * np.pi)
        section = {"mass": M.tolist(), "damping": D.tolist(), "stiffness": K.tolist()}

    def dofs() -> list[int]:
        return (np.sort(rng.choice(places, min(int(rng.integers(1, 4)), len(places)), replace=False)) + 1).tolist()

    moved = min(int(rng.integers(1, 3 if large else 4)), len(hz))
    top, actuators = hz[moved - 1], {"dofs": dofs()}
    table: Table = {"seed": seed, "structure": section, "actuators": actuators}
    table["run"] = {"sample_rate": top * np.exp(rng.uniform(np.log(20 if plain else 8), np.log(100)))}
    ratios = rng.uniform(0.05, 0.2 if plain or rng.random() < 0.7 else 0.6, moved)
    table["design"] = {"move": [{"mode": i + 1, "damping_ratio": ratio} for i, ratio in enumerate(ratios.tolist())]}
    delay = rng.uniform(0, 0.1 if plain else 0.25) / top
    if rng.random() < 0.2:
        delay = round(delay * table["run"]["sample_rate"]) / table["run"]["sample_rate"]
    actuators["delay"] = delay
    if (quantity := QUANTITIES[rng.integers(plain, 4)]) != "state":
        table["sensors"] = {"dofs": dofs(), "quantity": quantity}
    if rng.random() < 0.5:
        scales = rng.uniform(0.9, 1.1, 3).tolist()
        table["plant"] = dict(zip(("mass_scale", "damping_scale", "stiffness_scale"), scales, strict=True))
    if not plain:
        table["design"]["predictor"] = bool(rng.random() < 0.2)
        if rng.random() < 0.25:
            actuators["bandwidth_hz"] = top * rng.uniform(2, 20)
        if rng.random() < 0.3:
            actuators["delay"] = (delay * rng.uniform(0.3, 1, len(actuators["dofs"]))).tolist()
        if rng.random() < 0.15:
            table["design"]["delay"] = delay * rng.uniform(0.5, 1.5) + 0.5 / table["run"]["sample_rate"]
        if rng.random() < 0.15:
            table["design"]["observer_speed"] = rng.uniform(0.5, 5)
    return Case(kind, table, M, D, K)


def with_hardware(case: Case) -> Case:
    """`case` with a group for each channel: proof masses, servos, commands in volts, and mixed, filtered sensors."""
    rng, table, n = np.random.default_rng([case.table["seed"], 7]), dict(case.table), len(case.M)
    rate, old = table["run"]["sample_rate"], table["actuators"]
    modes = scipy.linalg.eigh(case.K, case.M, subset_by_index=[0, 1])[0]
    lowest = np.sqrt(modes[int(case.kind == "free")])

    def transfer(gain: float) -> Table:
        """A servo, a critically damped one, a lead with feedthrough, a servo with a washout, or a Padé delay."""
        w, ratio, slow = 2 * np.pi * rate * rng.uniform(0.1, 1), rng.uniform(0.2, 0.9), lowest * rng.uniform(0.02, 0.3)
        num, den = [
            ([w * w], [1, 2 * ratio * w, w * w]),
            ([w * w], [1, 2 * w, w * w]),
            ([3, w], [1, w]),
            ([w * w, 0], np.polymul([1, 2 * ratio * w, w * w], [1, slow])),
            ([-1, w], [1, w]),
        ][rng.integers(5)]
        return {"num": (gain * np.array(num, float)).tolist(), "den": np.array(den, float).tolist()}

    table["actuators"] = []
    for dof, delay in zip(old["dofs"], old["delay"] + np.zeros(len(old["dofs"])), strict=True):
        table["actuators"].append(group := old | {"dofs": [dof], "delay": float(delay)})
        if rng.random() < 0.4:
            mass = np.median(case.M.diagonal()[:: 1 + (case.kind == "beam")]) * n * rng.uniform(0.005, 0.05)
            hz, ratio = lowest / (2 * np.pi) * rng.uniform(0.3, 1.1), rng.uniform(0.02, 0.3)
            group["proof_mass"] = {"mass": float(mass), "frequency_hz": float(hz), "damping_ratio": ratio}
        if rng.random() < 0.6:
            volts = rng.random() < 0.4
            group |= {"dynamics": transfer(10 ** rng.uniform(-3, 4) if volts else 1), "unit": "V" if volts else "N"}
    if "sensors" in table:
        dofs, table["sensors"] = table["sensors"]["dofs"], []
        for dof in dofs + dofs[: rng.integers(2)]:
            table["sensors"].append(group := {"dofs": [dof], "quantity": str(rng.choice([*QUANTITIES[1:], "strain"]))})
            if group["quantity"] == "strain":
                group["matrix"] = [(0.01 * (np.eye(n)[group.pop("dofs")[0] - 1] - np.eye(n)[dof - 2])).tolist()]
            if rng.random() < 0.5:
                group["lowpass_hz"] = rate * rng.choice([0.2, 0.4])
            if rng.random() < 0.25:
                group["dynamics"] = transfer(10 ** rng.uniform(-2, 3))
    return replace(case, table=table)


def first_order(M: np.ndarray, D: np.ndarray, K: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n = len(M)
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-np.linalg.solve(M, K), -np.linalg.solve(M, D)]])
    return A, np.vstack([0 * B, np.linalg.solve(M, B)])


def groups(table: Table, name: str) -> list[Table]:
    """A table for each channel."""
    if isinstance(section := table.get(name, []), list):
        return section
    return [section | {"dofs": [dof]} for dof in section["dofs"]]


def blocks(channels: list[Table]) -> list[np.ndarray]:
    """A, B, C and D of the channels' dynamics, side by side."""
    systems = []
    for channel in channels:
        num, den = channel.get("dynamics", {"num": [1], "den": [1]}).values()
        for order, key in enumerate(("bandwidth_hz", "lowpass_hz"), 1):
            if key in channel:
                top, bottom = scipy.signal.butter(order, 2 * np.pi * channel[key], analog=True)
                num, den = np.polymul(num, top), np.polymul(den, bottom)
        A, B, C, D = scipy.signal.tf2ss(num, den)
        states = slice(len(den) - 1)  # a plain gain gets a state that it does not need
        systems.append((A[states, states], B[states], C[:, states], D))
    return [scipy.linalg.block_diag(*part) for part in zip(*systems, strict=True)]


def chained(first: list[np.ndarray], second: list[np.ndarray]) -> list[np.ndarray]:
    (A1, B1, C1, D1), (A2, B2, C2, D2) = first, second
    A = np.block([[A1, np.zeros((len(A1), len(A2)))], [B2 @ C1, A2]])
    return [A, np.vstack([B1, B2 @ D1]), np.hstack([D2 @ C1, C2]), D2 @ D1]


class DenseLoop:
    """The true plant of a case, under the controller ``u = C z + D y``, ``z ← A z + B y``."""

    def __init__(self, case: Case, controller: tuple[np.ndarray, ...]) -> None:
        table, n = case.table, len(case.M)
        scales, actuators, sensors = table.get("plant", {}), groups(table, "actuators"), groups(table, "sensors")
        M, D, K = (
            matrix * scales.get(f"{name}_scale", 1)
            for matrix, name in [(case.M, "mass"), (case.D, "damping"), (case.K, "stiffness")]
        )
        shapes = np.eye(n)
        if case.kind == "large":  # in its undamped modes, the exponential is sparse
            shapes = scipy.linalg.eigh(K, M)[1]
            M, D, K = (np.diag(np.sum(shapes * (matrix @ shapes), axis=0)) for matrix in (M, D, K))
        pushes = shapes[[actuator["dofs"][0] - 1 for actuator in actuators]]
        for i, actuator in enumerate(actuators):
            if own := actuator.get("proof_mass"):
                pushes = np.column_stack([pushes, -np.eye(len(pushes))[i]])
                link, rate = own["mass"] * np.outer(pushes[i], pushes[i]), 2 * np.pi * own["frequency_hz"]
                M, shapes = scipy.linalg.block_diag(M, own["mass"]), scipy.linalg.block_diag(shapes, 1)
                D, K = np.pad(D, (0, 1)) + 2 * own["damping_ratio"] * rate * link, np.pad(K, (0, 1)) + rate**2 * link
        A, B = first_order(M, D, K, pushes.T)
        C = np.kron(np.eye(2), shapes)
        plant = [A, B, C, 0 * B]
        if sensors:
            (x, v), rows = np.vsplit(C, 2), []
            motions = {"velocity": np.hstack([v, 0 * v @ B]), "acceleration": v @ np.hstack([A, B])}
            for sensor in sensors:
                weights = sensor["matrix"][0] if "matrix" in sensor else np.eye(n)[sensor["dofs"][0] - 1]
                rows.append(weights @ motions.get(sensor["quantity"], np.hstack([x, 0 * x @ B]))[:n])
            plant = chained([A, B, *np.hsplit(np.array(rows), [len(A)])], blocks(sensors))
        A, B, C, direct = chained(blocks(actuators), plant)
        A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
        self.plant, self.controller = (A, B / scale[:, None], C * scale, direct), controller
        grouped = isinstance(table["actuators"], list)
        self.sparse = case.kind == "large" and not grouped  # real hardware couples the modes
        delays = [a["delay"] for a in actuators] if grouped else table["actuators"]["delay"]
        self.period, self.delay = 1 / table["run"]["sample_rate"], delays + np.zeros(len(actuators))

    def roots(self, extra: float = 0.0) -> np.ndarray:
        """``log(z) / period`` of one step, with so much more delay."""
        (A, B, C, direct), (Ak, Bk, Ck, Dk), h = self.plant, self.controller, self.period
        (n, m), wait = B.shape, np.maximum((self.delay + extra) / h, 0).round(9)
        stored = int(wait.max()) + 1
        unit = np.eye(n + len(Ak) + stored * m)
        x, z, old = unit[:n], unit[n : n + len(Ak)], unit[n + len(Ak) :].reshape(stored, m, -1)
        y = C @ x + direct @ old[np.maximum(np.ceil(wait).astype(int), 1) - 1, np.arange(m)]
        sent, size = np.concatenate([(Ck @ z + Dk @ y)[None], old]), np.abs(B).max() * h
        for start, end in pairwise(np.unique(np.r_[0, wait % 1, 1])):
            force = sent[np.ceil(wait - (start + end) / 2).astype(int), np.arange(m)]
            rates = np.block([[A, B / size], [np.zeros((m, n + m))]]) * (end - start) * h
            step = scipy.sparse.linalg.expm(scipy.sparse.csc_array(rates)) if self.sparse else scipy.linalg.expm(rates)
            x = step[:n] @ np.vstack([x, size * force])
        return np.log(np.linalg.eigvals(np.vstack([x, Ak @ z + Bk @ y, *sent[:-1]])) + 1e-300 + 0j) / h
