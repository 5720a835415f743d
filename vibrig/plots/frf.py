"""The panels for measured FRFs and their fit."""

import numpy as np
from matplotlib.axes import Axes

from receptance.linear import Array
from receptance.quantities import QUANTITIES
from vibrig.formatting import text
from vibrig.plots.style import ALARM, GOOD, INK, OFF, ON, SERIES, Panel, label
from vibrig.results import layout
from vibrig.results.reading import Result


def _curves(result: Result) -> tuple[Array, Array, Array, str]:
    """Frequencies, and the measured and the fitted functions in the measured quantity, within the band."""
    measurement, fit = result[layout.Measurement], result[layout.Fit]
    hz, (order, unit, name) = np.asarray(measurement.frequency), QUANTITIES[str(measurement.quantity)]
    inside = (hz >= fit.band[0]) & (hz <= fit.band[1])
    factor = (2j * np.pi * hz[inside, None, None]) ** order
    return hz[inside], measurement.H[inside] * factor, fit.H[inside] * factor, f"{name} ({unit.replace('^2', '²')}/N)"


def _strongest(result: Result) -> tuple[int, int, str]:
    """The function whose antiresonances are shallowest, and its name."""
    H = _curves(result)[1]
    output, source = np.unravel_index(np.nanmedian(np.abs(H), axis=0).argmax(), H.shape[1:])
    outputs, inputs = result[layout.Measurement].outputs, result[layout.Measurement].inputs
    start, end = inputs[source] if inputs else source + 1, outputs[output] if outputs else output + 1
    return int(output), int(source), f"input {start} to output {end}"


def _draw(axes: Axes, result: Result, phase: bool) -> None:
    output, source, name = _strongest(result)
    closed = result.closed_loop
    tests = [(result, INK, "open loop "), (closed, ON, "closed loop ")] if closed else [(result, ON, "")]
    for test, colour, which in tests:
        hz, *functions, quantity = _curves(test)
        measured, fitted = (
            np.angle(H, deg=True) if phase else np.abs(H) for H in np.array(functions)[:, :, output, source]
        )
        axes.plot(
            hz, measured, ".", color=colour if closed else OFF, markersize=2.5, alpha=0.7, label=f"{which}measured"
        )
        axes.plot(hz, fitted, color=colour, linewidth=1, label=f"{which}fit")
    axes.set_yscale("linear" if phase else "log")
    title, quantity = ("Phase", "phase (degrees)") if phase else ("Magnitude", quantity)
    label(axes, f"{title}, from {name}", "frequency (Hz)", quantity, legend=not phase)


def magnitude(axes: Axes, result: Result) -> None:
    _draw(axes, result, False)


def phase(axes: Axes, result: Result) -> None:
    _draw(axes, result, True)


def coherence(axes: Axes, result: Result) -> None:
    measurement = result[layout.Measurement]
    hz, values, names = np.asarray(measurement.frequency), np.asarray(measurement.coherence), measurement.outputs
    worst = np.argsort(np.nan_to_num(values).mean(axis=0))[: len(SERIES)]
    for column, colour in zip(sorted(worst), SERIES, strict=False):
        name = text(f"output {names[column] if names else column + 1}")[:32]
        axes.plot(hz, values[:, column], color=colour, linewidth=0.8, label=name)
    axes.set_xlim(*result[layout.Fit].band)
    some = f", the worst {len(worst)} of {values.shape[1]} outputs" * (len(worst) < values.shape[1])
    label(axes, "Coherence" + some, "frequency (Hz)", "coherence (1)")


def stabilisation(axes: Axes, result: Result) -> None:
    fit, (hz, measured, _, _) = result[layout.Fit], _curves(result)
    chart = fit.stabilisation
    frequency, order, stable = np.abs(chart.pole) / (2 * np.pi), chart.order, chart.stable > 0
    level = np.log(np.nansum(np.abs(measured) ** 2, axis=(1, 2)) + 1e-300)
    level = np.maximum(level, level.max() - 25)
    height = (level - level.min()) / (np.ptp(level) or 1) * order.max(initial=1)
    axes.plot(hz, height, color=OFF, linewidth=0.8, label="summed power")
    axes.plot(frequency[~stable], order[~stable], ".", color=ALARM, markersize=2.5, label="new pole")
    axes.plot(frequency[stable], order[stable], "+", color=ON, markersize=5, label="stable pole")
    for number, pole in enumerate(fit.poles):
        axes.axvline(abs(pole) / (2 * np.pi), color=GOOD, linewidth=0.8, label=None if number else "chosen mode")
    axes.set_xlim(*fit.band)
    label(axes, "Stabilisation chart" + (" (poor fit)" if fit.poor else ""), "frequency (Hz)", "model order (1)")


def has_coherence(result: Result) -> bool:
    return layout.Fit in result and result[layout.Measurement].coherence is not None


def panels(result: Result) -> list[Panel]:
    """Those that a result with a fit has the data for."""
    return [magnitude, stabilisation, phase, coherence] if has_coherence(result) else [magnitude, stabilisation, phase]
