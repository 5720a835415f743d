"""LQG, with the delay and the spectra of the loads in its model."""

from dataclasses import replace
from typing import Any, Literal

from controller.design import Design
from controller.families.tuning import Tuner, TuningSection
from controller.measurements import Measurements
from controller.setup import Setup
from receptance.schema import NonNegative, Positive, each, located
from receptance.tuning.lqg import Estimator
from receptance.tuning.lqg_search import tuned_lqg
from receptance.tuning.outcome import Tuning


class LqgSection(TuningSection):
    """The cost is the output's squares plus `force_weight` times the commands'. The noises are RMS values."""

    OWN = "force_weight", "sensor_noise", "process_noise"
    method: Literal["lqg"]
    force_weight: Positive | None = None
    sensor_noise: Positive | list[Positive] | None = None
    process_noise: NonNegative | list[NonNegative] | None = None

    @property
    def follows_delay(self) -> bool:
        return True


def design(settings: LqgSection, setup: Setup, measurements: Measurements) -> Design:
    tuner = Tuner(settings, setup, measurements)
    if settings.force_weight is None:
        return tuner.tuned(tuned_lqg, _keys)
    estimator = Estimator.of(tuner.problem)
    for key, channel in (("sensor_noise", "sensor"), ("process_noise", "actuator")):
        if (given := getattr(settings, key)) is not None:
            with located(f"design.{key}"):
                values: Any = {key: each(given, len(getattr(estimator, key)), channel)}
            estimator = replace(estimator, **values)
    return tuner.given(estimator.controller(settings.force_weight).state_space(), tuner.problem.duty.period)


def _keys(tuning: Tuning) -> dict[str, Any]:
    weight, process, *sensors = tuning.values.tolist()
    return {"force_weight": weight, "sensor_noise": sensors, "process_noise": process}
