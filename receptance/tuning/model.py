"""A duty as a small sampled system that white noise drives, as a Riccati equation needs it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from receptance.delay.loop import sensed_modes
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import acting_age, held_inputs, split_delay
from receptance.linear.system import block_diagonal, real_form, summed
from receptance.tuning.loads import Source, factored
from receptance.tuning.problem import Problem
from receptance.tuning.response import least_rate, load_steps, squares

LEAK = 1e-5
"""An undamped or rigid-body mode gets a decay of this share of the slowest rate, in case no feedback reaches it."""
TONE_DAMPING, TAILS, MOST_BANDS = 0.02, 0.002, 6
"""A tone is taken as a resonance with this damping; and a spectrum, less these tails, as so many resonances."""


@dataclass(frozen=True, eq=False)
class Model:
    """``x[k+1] = A x[k] + B u[k − lead] + G e[k]`` for unit white noise e. C gives the samples, and Z the outputs.

    The state holds the modes, the commands that are on their way, the loads, and the filters that shape those.
    `pushes` is what a force that is held for a step, at each actuator's command, adds to it.
    """

    A: Array
    B: Array
    G: Array
    C: Array
    Z: Array
    pushes: Array
    lead: int

    @classmethod
    def of(cls, problem: Problem, shapings: Sequence[StateSpace], modes: int, faintest: float) -> "Model":
        """With at most so many `modes`, whose peaks all have the `faintest` share of the strongest one's."""
        duty, system = problem.duty, _reduced(problem, modes, faintest)
        n, m, p, loads = len(system.A), duty.commands, duty.readings, len(duty.shapes)
        whole, fraction = split_delay(duty.delay, duty.period)
        lead = int(acting_age(whole, fraction).min() - 1)
        whole, acting = whole - lead, acting_age(whole, fraction) - lead
        sizes = np.cumsum([n, m * acting.max(), loads, sum(len(each.A) for each in shapings), m])
        x, stored, load, filters, u, e = np.split(np.eye(sizes[-1] + sum(len(each.B.T) for each in shapings)), sizes)

        commands = np.vstack([u, stored, 0 * u])
        new, old, felt = (commands[m * age + np.arange(m)] for age in (whole, whole + 1, acting))
        step, pushed = held_inputs(system.A, system.B[:, :m], duty.period, fraction)
        now, following, direct = load_steps(duty, system)
        A, B = (block_diagonal([getattr(each, name) for each in shapings]) for name in "AB")
        coming = np.hstack([each.C for each in shapings]) @ filters + np.hstack([each.D for each in shapings]) @ e
        moved = step @ x + pushed @ np.vstack([new, old]) + now @ load + following @ coming
        rows = np.vstack([moved, commands[: len(stored)], coming, A @ filters + B @ e])
        read = (system.C @ x + system.D[:, :m] @ felt + direct @ load)[:, : sizes[3]]

        used = np.ones(sizes[3], bool)
        used[sizes[1] : sizes[2]] = coming.any(axis=1)
        A, B, G = np.split(rows[used], sizes[3:], axis=1)
        pushes = np.pad(pushed[:, :m] + pushed[:, m:], ((0, used.sum() - n), (0, 0)))
        return cls(A[:, used], B, G, read[:p, used], read[p:, used], pushes, lead)


def _reduced(problem: Problem, modes: int, faintest: float) -> StateSpace:
    """To the sensors and the scored output. The modes that are left out respond statically."""
    duty, responses, least = problem.duty, problem.responses, least_rate(problem.duty)
    rows = np.r_[: duty.readings, duty.readings + duty.outputs[problem.output]]
    whole = replace(duty.whole, C=duty.whole.C[rows], D=duty.whole.D[rows])
    modal, size = sensed_modes(whole), np.sqrt(squares(responses.moved).sum())
    levels = np.pad(problem.levels, (0, len(rows) - duty.readings), constant_values=size)
    poles, b, c = modal.simple, modal.inputs, modal.C @ modal.shapes
    decay, seen = np.abs(poles.real) + 1e-3 * np.abs(poles) + LEAK * least, np.linalg.norm(c / levels[:, None], axis=0)
    loads = np.sqrt(sum((np.abs(source.amplitudes) ** 2).sum(axis=0) for source in duty.sources))
    peaks = [
        seen * np.linalg.norm(part, axis=1) / decay for part in (b[:, : duty.commands], b[:, duty.commands :] * loads)
    ]
    shares = np.max([each / (each.max(initial=0) + 1e-300) for each in peaks], axis=0)
    shares[poles.real >= 0] = 1
    upper = np.flatnonzero((poles.imag >= 0) & (shares >= faintest))
    kept = upper[np.argsort(-shares[upper], kind="stable")[:modes]]

    rest = replace(modal.defective, C=modal.C @ modal.defective.C)
    parts, static = [replace(rest, A=rest.A - LEAK * least * np.eye(len(rest.A)))], -(c / poles) @ b
    for i in kept:
        twice, pole = 1 + (poles[i].imag > 0), poles[i] - LEAK * least * (abs(poles[i].real) < LEAK * least)
        block = np.array([[pole]]), b[[i]] * seen[i], twice * c[:, [i]] / seen[i]
        parts.append(real_form(*block, oscillating=twice == 2))
        static += twice * np.outer(c[:, i], b[i]) / poles[i]
    return replace(summed(parts), D=whole.D + static.real)


def shaping(source: Source, period: float) -> StateSpace:
    """Its own filter; or else resonances on separate noises, whose spectrum is roughly like its own."""
    if source.shaping:
        return source.shaping
    rates, decays, sizes = source.omega, TONE_DAMPING * source.omega, source.amplitudes
    if source.edges is not None:
        scale = np.abs(source.amplitudes).max(axis=0) + 1e-300
        power = np.cumsum((np.abs(source.amplitudes / scale) ** 2).sum(axis=1))
        low, high = np.interp([TAILS, 1 - TAILS], power / power[-1], source.edges[1:])
        edges = np.geomspace(low, 1.01 * high, min(int(np.log2(high / low)) + 2, MOST_BANDS + 1))
        spectra = source.within(edges)
        directions, powers = factored(spectra)[:, :, -1], np.einsum("pii->pi", spectra).real
        rates, decays = np.sqrt(edges[1:] * edges[:-1]), np.diff(edges) / 2
        sizes = np.exp(1j * np.angle(directions)) * np.sqrt(powers)
    poles = np.exp((1j * rates - decays) * period)
    system = real_form(np.diag(poles), np.diag(np.sqrt(2 * (1 - np.abs(poles) ** 2))) + 0j, sizes.T)
    return replace(system, D=np.zeros((len(system.C), len(poles))))
