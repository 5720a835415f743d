"""A rig of its own, stepped exactly, so that identification is tested against an independent simulation."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy

from receptance.frf import FRF
from receptance.identify import estimate_frf


@dataclass
class Structure:
    """Real modes: frequencies in rad/s, and mass-normalised shapes at the sensors and the actuators."""

    omega: np.ndarray
    zeta: np.ndarray
    sensors: np.ndarray
    actuators: np.ndarray

    @classmethod
    def building(cls, zeta=0.02, sensors=(3, 7, 10), actuators=(1, 2)):
        K = 1.3 * 3.5e8 * (2 * np.eye(10) - np.eye(10, k=1) - np.eye(10, k=-1))
        K[-1, -1] /= 2
        squares, shapes = scipy.linalg.eigh(K, 2e5 * np.eye(10))
        return cls(squares**0.5, np.full(10, zeta), shapes[np.array(sensors) - 1], shapes[np.array(actuators) - 1])

    @classmethod
    def with_modes(cls, hz, zeta, outputs, inputs, seed=0):
        rng = np.random.default_rng(seed)
        shapes = rng.uniform(0.3, 1, (outputs + inputs, len(hz))) * rng.choice([-1, 1], (outputs + inputs, len(hz)))
        return cls(2 * np.pi * np.array(hz), np.broadcast_to(zeta, len(hz)), shapes[:outputs], shapes[outputs:])

    @property
    def poles(self):
        return self.omega * (-self.zeta + 1j * np.sqrt(1 - self.zeta**2))

    def receptance(self, s):
        s = np.reshape(s, (-1, 1, 1))
        return self.sensors / (s**2 + 2 * self.zeta * self.omega * s + self.omega**2) @ self.actuators.T

    def frf(self, hz, noise=0.0, seed=0, variance=False, quantity="displacement"):
        """Lines with relative noise."""
        H = self.receptance(2j * np.pi * hz)
        error = np.random.default_rng(seed).standard_normal((*H.shape, 2)) @ [1, 1j] / np.sqrt(2)
        return FRF(hz, H * (1 + noise * error), np.abs(noise * H) ** 2 if variance else None, quantity=quantity)

    def respond(self, command, h, quantity, delay, lag=0.0, limit=np.inf):
        """The load cells and the sensors, by superposing first-order systems."""
        forces, response = [], 0
        order = ["displacement", "velocity", "acceleration"].index(quantity)
        for sent, shape, late in zip(
            command.T, self.actuators, np.broadcast_to(delay, len(self.actuators)), strict=True
        ):
            whole, fraction = divmod(round(late / h, 9), 1)
            u = np.r_[np.zeros(int(whole)), np.clip(sent, -limit, limit)][: len(sent)]

            def state(pole, u=u, fraction=fraction):
                full, part = np.exp(pole * h), np.exp(pole * h * (1 - fraction))
                return scipy.signal.lfilter([0, (part - 1) / pole, (full - part) / pole], [1, -full], u)

            before = np.r_[0, u[:-1]]
            mean, now = (1 - fraction) * u + fraction * before, before if fraction else u
            q = np.array([state(pole) for pole in self.poles])
            if lag:
                now = state(-1 / lag) / lag
                mean = mean - lag * np.diff(now, append=2 * now[-1] - now[-2]) / h
                q = (q - lag * now) / (1 + lag * self.poles[:, None])
            residues = self.sensors * shape / (1j * self.poles.imag)
            response += ((residues * self.poles**order) @ q).real.T
            response += (order == 2) * np.outer(now, self.sensors @ shape)
            forces.append(mean)
        return np.column_stack(forces), response

    def measure(self, plan, quantity="displacement", noise=0.01, seed=0, estimator="H1", delay=0.02, **actuator):
        rng = np.random.default_rng(seed)
        signals = self.respond(plan.signal, 1 / plan.sample_rate, quantity, delay, **actuator)
        force, response = (x + noise * x.std(axis=0) * rng.standard_normal(x.shape) for x in signals)
        return estimate_frf(plan, plan.signal, force, response, quantity=quantity, estimator=estimator)


@pytest.fixture(scope="session")
def structure():
    return Structure
