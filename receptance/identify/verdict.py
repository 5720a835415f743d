"""Whether a fit can be trusted, and if not, why."""

import numpy as np

from receptance.identify.likelihood import Fit
from receptance.identify.spectra import running_mean
from receptance.identify.uncertainty import Uncertainty


def judge(
    fit: Fit, spread: Uncertainty, error: float, top_hz: float, noise_known: bool
) -> tuple[list[str], list[str]]:
    """The faults that make a fit poor, and remarks that do not."""
    data, size = fit.data, np.abs(fit.poles)
    held, damping = data.holds(fit.poles), -fit.poles.real / size
    faults, remarks = [], []
    if not held.any():
        faults.append("no mode was found in the band. Widen the band, or move the sensors.")
    if error > 0.15:
        faults.append(
            f"the model misses the data by {100 * error:.0f} %. The data are noisy, or not those of a linear structure; narrow the band, or average more."
        )
    elif (line := _unexplained(fit, noise_known)) is not None:
        faults.append(
            f"near {top_hz * data.s[line].imag:.4g} Hz the misfit is more than noise, so a mode may be missing there. Fit a narrower band around it."
        )
    for mode in np.flatnonzero(held)[np.argsort(size[held])]:
        name = f"the mode at {top_hz * size[mode]:.4g} Hz"
        if damping[mode] < 1e-6 or 2 * spread.damping[mode] > damping[mode]:
            remarks.append(f"The damping of {name} is not resolved. Measure with finer lines or less noise.")
        if 2 * spread.size[mode] > 0.05 * size[mode]:
            faults.append(f"{name} is uncertain by more than 5 %, and may not be a mode at all.")
    below = (size < data.s[0].imag) & (size > 0.3 * data.s[0].imag) & (damping < 0.3)
    if below.any():
        remarks.append("There are modes below the band. Mode numbers count from the first mode in it.")
    return [f"Poor fit: {fault}" for fault in faults], remarks


def _unexplained(fit: Fit, noise_known: bool) -> int | None:
    """The line around which the misfit is both significant and large enough to matter, if there is one."""
    residual = fit.residual.reshape(-1, len(fit.data.s)).T
    signal = (fit.data.H * fit.data.weights).reshape(residual.T.shape).T
    for width in (1, 5, 25):
        # A missed mode leaves a residual that is smooth over its width, and so survives averaging.
        power = np.abs(running_mean(residual, width)) ** 2
        significant = width * power / 2 > 25
        large = power > (0.01 if noise_known else 0.1) ** 2 * running_mean(np.abs(signal) ** 2, width)
        if (significant & large).any():
            return int((power * (significant & large)).max(axis=1).argmax())
    return None
