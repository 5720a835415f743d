"""A scenario under one noise load as a dense sampled system. It shares no code with vibrig's tuning."""

from functools import cache
from typing import Any

import numpy as np
import scipy

from receptance import builtin

Table = dict[str, Any]


def matrices(structure: Table) -> tuple[np.ndarray, ...]:
    """M, D and K."""
    if "model" not in structure:
        return tuple(np.array(structure[name], float) for name in ("mass", "damping", "stiffness"))
    model = getattr(builtin, structure["model"])(
        **{k: v for k, v in structure.items() if k not in ("model", "damping_ratio")}
    )
    squares, shapes = scipy.linalg.eigh(model.K, model.M)
    return model.M, model.M @ shapes * (2 * structure["damping_ratio"] * np.sqrt(squares)) @ shapes.T @ model.M, model.K


def rows(table: Table, size: int) -> np.ndarray:
    """Of a channel or a load. "6Z" is the deflection of a beam's sixth node."""
    if given := table.get("matrix") or table.get("influence"):
        weights = np.array(given, float, ndmin=2)
        return weights if weights.shape[1] == size else weights.T
    dofs = table.get("dofs") or [table["dof"]]
    return np.eye(size)[[2 * int(dof[:-1]) - 2 if isinstance(dof, str) else dof - 1 for dof in dofs]]


class DenseRig:
    """``x ← A x + B u + G e``, with the samples ``C x + noise`` and the outputs ``Z x``. The delay is whole samples.

    x holds the modes, the commands on their way, the load, and the filter that makes that of the unit white noise e.
    """

    def __init__(self, table: Table, stiffness: float = 1.0) -> None:
        (M, D, K), (load,), self.period = (
            matrices(table["structure"]),
            table["disturbance"],
            1 / table["run"]["sample_rate"],
        )
        n, h, (squares, shapes) = len(M), self.period, scipy.linalg.eigh(stiffness * K, M)
        pushes, rates = np.vstack([rows(table["actuators"], n), rows(load, n)]) @ shapes, np.sqrt(squares)
        m, self.wait = len(pushes) - 1, round(table["actuators"]["delay"] / h)
        A = np.block([[np.zeros((n, n)), np.diag(rates)], [-np.diag(rates), -shapes.T @ D @ shapes]])
        B = np.vstack([np.zeros((n, m + 1)), pushes.T])
        whole = scipy.linalg.block_diag(np.hstack([A, B]) * h, np.eye(m + 1, 1, -m), np.zeros((1, 0)))
        step = scipy.linalg.expm(whole)[: 2 * n]  # the last input is the load's rise over the step
        motions = {"displacement": np.eye(n, 2 * n + m + 1) / rates[:, None], "acceleration": np.hstack([A, B])[n:]}
        C, Z = (
            rows(channel, n) @ shapes @ motions[channel.get("quantity", "displacement")]
            for channel in (table["sensors"], table["output"][0])
        )
        self._sampled = step[:, : 2 * n], step[:, 2 * n : 2 * n + m], C[:, : 2 * n], C[:, 2 * n : -1]

        Af, Bf, Cf, Df = _filter(tuple(load["band_hz"]), load["rms"], h)
        x, old, w, f, u, e = np.split(
            np.eye(2 * n + m * self.wait + len(Af) + m + 2), np.cumsum([2 * n, m * self.wait, 1, len(Af), m])
        )
        now, following = np.vstack([x, old[-m:], w]), Cf @ f + Df @ e
        moved = np.vstack([step @ np.vstack([now, following - w]), u, old[:-m], following, Af @ f + Bf @ e])
        self.A, self.B, self.G = np.split(moved, [len(moved), -1], axis=1)
        self.C, self.Z, self.noise = C @ now[:, : len(moved)], Z @ now[:, : len(moved)], table["sensors"]["noise"]

    def closed(self, law: Any) -> np.ndarray:
        return np.block([[self.A + self.B @ law.D @ self.C, self.B @ law.C], [law.B @ self.C, law.A]])

    def rms(self, law: Any) -> tuple[float, float]:
        """The outputs' RMS over that without control, and the root of the commands' summed mean squares."""
        noises = np.block([[self.G, self.noise * self.B @ law.D], [np.zeros((len(law.A), 1)), self.noise * law.B]])
        X, free, n = _covariance(self.closed(law), noises), _covariance(self.A, self.G), len(self.A)
        U = np.hstack([law.D @ self.C, law.C])
        ratio = np.trace(self.Z @ X[:n, :n] @ self.Z.T) / np.trace(self.Z @ free @ self.Z.T)
        return float(np.sqrt(ratio)), float(np.sqrt(np.trace(U @ X @ U.T) + np.sum((self.noise * law.D) ** 2)))

    def peak(self, law: Any, lines: int) -> float:
        """The peak sensitivity, which is infinite unless the loop is stable."""
        if np.abs(np.linalg.eigvals(self.closed(law))).max() >= 1:
            return np.inf
        z = np.exp(1j * np.union1d(np.geomspace(1e-4, np.pi, lines), np.linspace(1e-3, np.pi, lines)))
        loop = _response(law.A, law.B, law.C, law.D, z) @ _response(*self._sampled, z) / z[:, None, None] ** self.wait
        return float(1 / np.linalg.svdvals(np.eye(len(law.D)) - loop).min())


@cache
def _filter(band_hz: tuple[float, ...], rms: float, period: float) -> tuple[np.ndarray, ...]:
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    for section in scipy.signal.butter(4, band_hz, "bandpass", fs=1 / period, output="sos"):
        a, b, c, d = scipy.signal.tf2ss(section[:3] / section[0], section[3:])
        A, B, C, D = (
            np.block([[A, np.zeros((len(A), 2))], [b @ C, a]]),
            np.vstack([B, b @ D]),
            np.hstack([d @ C, c]),
            d @ D,
        )
    z = np.exp(1j * np.pi * (np.arange(200_000) + 0.5) / 200_000)
    gain = rms / np.sqrt(np.mean(np.abs(_response(A, B, C, D, z)) ** 2))
    return A, gain * B, C, gain * D


def _response(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray, z: np.ndarray) -> np.ndarray:
    poles, V = np.linalg.eig(A)
    if len(A) and np.linalg.cond(V) > 1e8:
        return C @ np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, B[None]) + D
    return (C @ V / (z[:, None, None] - poles)) @ np.linalg.solve(V, B) + D


def _covariance(A: np.ndarray, G: np.ndarray) -> np.ndarray:
    """The sum of the impulse response's squares, in extended precision, by doubling its length."""
    A, X = A.astype(np.longdouble), G.astype(np.longdouble) @ G.T
    for _ in range(20):
        A, X = A @ A, X + A @ X @ A.T
    return X.astype(float)
