"""A plant's loads and outputs as a tuning takes them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from plant_sim.hardware import forcing
from plant_sim.hardware.loads import Impulse, Load, Noise
from plant_sim.hardware.plant import Plant
from receptance.errors import InputError
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import split_delay
from receptance.linear.stepper import Stepper
from receptance.linear.system import real_form, series
from receptance.modes.realization import realize
from receptance.schema import located
from receptance.structure import Structure
from receptance.structure.channels import Reading, of_state
from receptance.tuning.duty import Duty
from receptance.tuning.loads import Shape, Source

MOST_READINGS, MOST_VALUES = 200, 20_000_000
"""Of the sensors; and of the samples of all passing loads together."""
UNRESOLVED = 0.05
"""A record is too fine for the loop if its samples differ by this share from those that its impulses imply."""


def duty_of(
    stiffened: Callable[[float], Plant], period: float, duration: float | None, structure: Structure | None = None
) -> Duty:
    """Of the plant ``stiffened(1)``, or of that with another `structure`. A passing load counts over the `duration`."""
    plant = stiffened(1.0)
    if plant.channels > MOST_READINGS:
        raise InputError(f"sensors: a tuning reads at most {MOST_READINGS} channels, not {plant.channels}. List fewer.")
    model = realize(structure or plant.structure, plant.forces, 0.5 / period)
    parts = [plant.motion(model, _sensing(plant))]
    parts += [channels.filtered(plant.motion(model, channels.reading)) for channels in plant.outputs.values()]
    inputs = plant.forces.shape[1] - len(plant.joints)
    C, D = np.vstack([part.C for part in parts]), np.vstack([part.D[:, :inputs] for part in parts])
    release = model.state(*plant.initial)  # acts as one more blow
    motion = StateSpace(model.A, np.column_stack([model.B[:, :inputs], release]), C, np.pad(D, ((0, 0), (0, 1))))

    @cache
    def sensed(stiffness: float) -> StateSpace:
        other = stiffened(stiffness)
        return realize(other.structure, other.B, 0.5 / period).output(_sensing(other))

    ends = np.cumsum([len(channels) for channels in plant.outputs.values()], dtype=int)
    orders = plant.sensors.orders if plant.sensors else np.repeat([0, 1], plant.structure.size)
    shapes, sources = _spectra(plant, period, duration)
    return Duty(
        motion=motion,
        stiffened=sensed,
        orders=np.concatenate([orders, *(channels.orders for channels in plant.outputs.values())]),
        actuators=plant.actuators.dynamics,
        sensors=plant.sensors.dynamics if plant.sensors else StateSpace.static(np.eye(plant.channels)),
        noise=np.diag(np.hypot(plant.sensing.noise, plant.sensing.resolution / np.sqrt(12))),
        outputs={
            name: np.arange(end - len(each), end) for (name, each), end in zip(plant.outputs.items(), ends, strict=True)
        },
        shapes=tuple(shapes),
        sources=tuple(sources),
        delay=plant.delay + plant.actuation.usual_extra,
        period=period,
    )


def _sensing(plant: Plant) -> Reading:
    return plant.sensors.reading if plant.sensors else of_state(np.eye(plant.channels))


def _spectra(plant: Plant, period: float, duration: float | None) -> tuple[list[Shape], list[Source]]:
    """Each noise is a source. The tones together are one, and so are all loads that pass. The release comes last."""
    plant.check_loads(period)
    unit = np.eye(sum(map(len, plant.columns.values())) + 1)
    shapes: list[Shape] = ["smooth"] * (len(unit) - 1)
    sources, passing, tones = [], dict[int, str](), dict[float, Array]()
    for key, load in plant.loads.items():
        columns = np.array(plant.columns[key]) - plant.count
        if isinstance(load, Noise):
            (sections, gain), shapes[columns[0]] = forcing.noise_filter(load.band_hz, period), "linear"
            shaping = series(_cascade(sections), StateSpace.static(load.rms * gain * unit[:, columns]))
            sources.append(Source.filtered(shaping, period, (2 * np.pi * load.band_hz[0], 2 * np.pi * load.band_hz[1])))
        elif load.tones:
            for column, (amplitude, hz, degrees) in zip(columns, load.tones, strict=True):
                line = amplitude / np.sqrt(2) * np.exp(1j * np.radians(degrees)) * unit[column]
                tones[round(hz, 9)] = tones.get(round(hz, 9), 0) + line
        else:
            passing |= dict.fromkeys(columns.tolist(), key)
    if tones:
        sources.append(Source(2 * np.pi * np.array(list(tones)), np.array(list(tones.values()))))
    shapes.append(1.0)  # at the end of a step before the first
    if passing or plant.initial.any():
        impulses = np.zeros((_samples(period, duration, len(unit)) + 1, len(unit)))
        impulses[0, -1] = plant.initial.any()
        forcings = plant.forcings(Stepper(np.zeros((1, 1)), np.ones((1, plant.forces.shape[1])), period))
        for column, key in passing.items():
            values, drives = forcings[column](np.arange(len(impulses)))
            with located(key):
                shapes[column], impulses[1:, column] = _passing(plant.loads[key], values, drives[:, 0].real, period)
        if impulses.any():
            sources.append(Source.transient(impulses, shapes, period))
    return shapes, sources


def _samples(period: float, duration: float | None, loads: int) -> int:
    if not duration:
        raise InputError("run.duration is missing. The mean square of a load that passes is taken over it.")
    if (samples := max(round(duration / period), 1)) * loads > MOST_VALUES:
        raise InputError(f"run.duration: {samples:,} samples are too many to take the loads' spectra of. Shorten it.")
    return samples


def _passing(load: Load, values: Array, impulses: Array, period: float) -> tuple[Shape, Array]:
    """Its shape and its entries for `Source.transient`, from its `values` at the samples and its `impulses` between."""
    if isinstance(load, Impulse):
        return float(split_delay(np.array([load.time]), period)[1][0]), impulses
    impulses = impulses * (np.abs(impulses) > 1e-12 * np.abs(impulses).max())  # a record leaves some rounding
    straight, size = period * (values[1:] + values[:-1]) / 2, np.linalg.norm(impulses)
    if np.linalg.norm(straight - impulses) <= 1e-3 * size:
        return "linear", period * values[:-1]
    padded = np.pad(impulses, (2, 2), "edge")
    implied = (7 * (padded[1:-2] + padded[2:-1]) - padded[:-3] - padded[3:]) / 12  # by a cubic through the steps' means
    if np.linalg.norm(implied - period * values) > UNRESOLVED * size:
        raise InputError(
            "it changes too much between the loop's samples to be tuned for. Raise run.sample_rate, "
            'or give a blow as kind = "impulse".'
        )
    return "smooth", impulses


def _cascade(sections: Array) -> StateSpace:
    """Second-order sections in series. Each is a rotation, which keeps poles near 1 well conditioned."""
    system = StateSpace.static(np.ones((1, 1)))
    for b0, b1, b2, _, a1, a2 in sections:
        pole = complex(max(np.roots([1, a1, a2]), key=np.imag))
        residue = np.polyval([b0, b1, b2], pole) / (1j * pole.imag)
        system = series(
            system,
            replace(real_form(np.array([[pole]]), np.array([[residue]]), np.ones((1, 1)) + 0j), D=np.array([[b0]])),
        )
    return system
