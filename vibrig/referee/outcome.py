"""What the log of a run shows, in figures and warnings."""

from pathlib import Path

import numpy as np

from plant_sim.hardware.actuators import ActuatorsSection
from vibrig.results import reading
from vibrig.results.writing import Summary


def logged(path: Path) -> Summary:
    """The figures of the run in a result file. Rotations stay out of the displacements."""
    with reading.open_result(path) as result:
        slides = reading.translations(result)
        found: Summary = {"samples": len(result["time"]), "missed_deadlines": None, "latency": None}
        for name, at in [("displacement", "response/displacement"), ("baseline", "baseline/displacement")]:
            found[name] = reading.peak_and_rms(result[at], slides if slides.any() else None) if at in result else None
        found["force"] = reading.peak_and_rms(result.get("force", result["command"]))
        if "timing/latency" in result:
            found["latency"] = reading.latency_summary(result["timing/latency"])
        if "timing/missed" in result:
            found["missed_deadlines"] = sum(int(rows.sum()) for rows in reading.slices(result["timing/missed"]))
    return found


def warnings(found: Summary, actuators: ActuatorsSection) -> list[str]:
    texts, samples, on, off = [], found["samples"], found["displacement"], found["baseline"]
    if missed := found["missed_deadlines"]:
        text = f"{missed} of {samples} commands ({missed / samples:.2%}) missed their moment."
        mend = "Lower run.sample_rate, lengthen actuators.delay, or close other programs."
        texts.append(f"This machine cannot hold the rate: {text} {mend}" if missed > 0.001 * samples else text)
    if on and not on["peak"]:
        texts.append("Nothing moved. Add a [[disturbance]], or run.initial_displacement.")
    elif on and off and on["rms"] > 1.01 * off["rms"]:
        texts.append("The structure moves more with control than without.")
    if actuators.saturation and found["force"]["peak"] >= 0.999 * np.min(actuators.saturation):
        texts.append("The actuators reached their saturation, so the loop was not linear.")
    return texts
