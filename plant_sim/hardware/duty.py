"""A plant's loads and outputs as a tuning takes them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from plant_sim.hardware import forcing
from plant_sim.hardware.loads import Impulse, Noise
from plant_sim.hardware.plant import Plant
from receptance.errors import InputError
from receptance.linear import Array, StateSpace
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
    shapes = (*(_shape(load) for key, load in plant.loads.items() for _ in plant.columns[key]), "release")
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
        shapes=shapes,
        sources=tuple(_sources(plant, shapes, period, duration)),
        delay=plant.delay + plant.actuation.usual_extra,
        period=period,
    )


def _sensing(plant: Plant) -> Reading:
    return plant.sensors.reading if plant.sensors else of_state(np.eye(plant.channels))


def _shape(load: object) -> Shape:
    return "linear" if isinstance(load, Noise) else "kick" if isinstance(load, Impulse) else "smooth"


def _sources(plant: Plant, shapes: tuple[Shape, ...], period: float, duration: float | None) -> Iterator[Source]:
    """Each noise is one. The tones together are one, and so are all loads that pass."""
    unit, passing = np.eye(len(shapes)), []
    plant.check_loads(period)
    tones: dict[float, Array] = {}
    for key, load in plant.loads.items():
        columns = np.array(plant.columns[key]) - plant.count
        if isinstance(load, Noise):
            sections, gain = forcing.noise_filter(load.band_hz, period)
            shaping = series(_cascade(sections), StateSpace.static(load.rms * gain * unit[:, columns]))
            yield Source.filtered(shaping, period, (2 * np.pi * load.band_hz[0], 2 * np.pi * load.band_hz[1]))
        elif load.tones:
            for column, (amplitude, hz, degrees) in zip(columns, load.tones, strict=True):
                line = amplitude / np.sqrt(2) * np.exp(1j * np.radians(degrees)) * unit[column]
                tones[round(hz, 9)] = tones.get(round(hz, 9), 0) + line
        else:
            passing += columns.tolist()
    if tones:
        yield Source(2 * np.pi * np.array(list(tones)), np.array(list(tones.values())))
    if passing or plant.initial.any():
        with located("run.duration"):
            impulses = _impulses(plant, passing, period, duration)
        if impulses.any():
            yield Source.transient(impulses, np.array(shapes) != "smooth", period)


def _impulses(plant: Plant, columns: list[int], period: float, duration: float | None) -> Array:
    """The integrals of these loads over each step of the run. The last column is for the release at its start."""
    count = plant.forces.shape[1] - len(plant.joints) - plant.count + 1
    if not duration:
        raise InputError("this key is missing. The mean square of a load that passes is taken over it.")
    if (samples := max(round(duration / period), 1)) * count > MOST_VALUES:
        raise InputError(f"{samples:,} samples are too many to take the loads' spectra of. Shorten it.")
    forcings = plant.forcings(Stepper(np.zeros((1, 1)), np.ones((1, plant.forces.shape[1])), period))
    impulses = np.zeros((samples, count))
    for column in columns:
        impulses[:, column] = forcings[column](np.arange(samples + 1))[1][:, 0].real
    impulses[np.abs(impulses) < 1e-12 * np.abs(impulses).max(axis=0)] = 0  # the rounding that a record leaves
    impulses[0, -1] = plant.initial.any()
    return impulses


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
