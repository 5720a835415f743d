"""The delays at which roots cross the imaginary axis, and the stable intervals between them."""

import numpy as np

from receptance.delay.crossings import TOO_FAST, Margin, unit_gains
from receptance.delay.left_out import bounded_margin
from receptance.delay.loop import Loop
from receptance.delay.nyquist import count_unstable
from receptance.delay.sampled_margin import sampled_margin
from receptance.delay.series_gain import SeriesGain
from receptance.delay.verdict import judge

MOST_CHECKS = 6


def stable_delays(loop: Loop) -> Margin:
    """Find every interval of true delay in which the loop is stable, with the feedback frozen.

    Unequal delays shift together, as in `Loop.at`. The figures are those of the longest, and start where the
    shortest is zero. With a period, the intervals are those of the sampled loop.

    Notes
    -----
    With δ more delay the loop gain is ``L₀ exp(−sδ) + L₁``, where L₁ lies within the controller. So iω is a
    root where an eigenvalue μ of ``(I − L₁)⁻¹ L₀`` has modulus 1 and ``ωδ = arg μ``. The root moves to the
    right if ``|μ|`` falls with ω. The intervals that follow are checked by the argument principle.
    """
    if loop.neutral:
        return Margin([], [], loop.neutral)
    margin = sampled_margin(loop) if loop.period else _continuous_margin(loop)
    # The count misses a root that stays on the axis at every delay, so the verdict has the last word.
    listed = any(low <= loop.loop_delay.max() < high for low, high in margin.intervals)
    if listed and isinstance(loop.gain, SeriesGain) and not judge(loop).stable:
        return Margin([], margin.crossings, "The loop is not known to be stable at its own delay.")
    return bounded_margin(loop, margin) if loop.tail else margin


def _continuous_margin(loop: Loop) -> Margin:
    least = float(np.ptp(loop.loop_delay))
    with np.errstate(all="ignore"):
        found = unit_gains(loop.at(least).gain)
    if found is None:
        return Margin([], [], TOO_FAST)
    crossings = {found.crossing(k, least + delay) for k, delay in enumerate(found.first)}
    own = float(loop.loop_delay.max()) - least
    probe = found.first[found.phase > 0].min(initial=2 * np.pi / found.omega.max()) / 2 if crossings else own
    if (counted := count_unstable(loop.at(least + probe))) is None:
        note = f"The roots cannot be counted at a delay of {least + probe:.6g} s: one may be on the axis."
        return Margin([], sorted(crossings), note)
    start = counted - found.gained(probe)
    horizon, whole = found.horizon(start)
    delays, which = found.until(horizon)
    edges = np.concatenate([[0], delays, [horizon]])
    unstable = start + 2 * np.append(0, found.direction[which].cumsum())
    wide = edges[1:] > edges[:-1] * (1 + 1e-9)  # the crossings of a repeated root coincide
    if (unstable[wide] < 0).any():
        return Margin([], sorted(crossings), "More roots leave the right half plane than were counted in it.")
    stable = np.flatnonzero((unstable == 0) & wide)
    bounds = [k for k in (*stable, *(stable - 1)) if 0 <= k < len(which)]
    crossings |= {found.crossing(which[k], least + delays[k]) for k in bounds}

    # Count again in the stable intervals, behind the last of them, and at the loop's own delay.
    behind = np.flatnonzero(wide & (np.arange(len(wide)) > stable.max(initial=-1)))[:1]
    checked = {*stable[:: 1 + len(stable) // MOST_CHECKS], *stable[-1:], *behind}
    extras = {(edges[k] + edges[k + 1]) / 2 for k in checked - {np.searchsorted(delays, probe)}}
    if probe != own < horizon and np.abs(edges - own).min() > 1e-6 * own:
        extras.add(own)
    for extra in sorted(extras):
        implied, counted = start + found.gained(extra), count_unstable(loop.at(least + extra))
        if counted != implied and (counted is not None or not implied):
            note = f"At a delay of {least + extra:.6g} s the crossings imply {implied} unstable roots, but "
            note += f"the argument principle {'fails' if counted is None else f'counts {counted}'}."
            return Margin([], sorted(crossings), note)
    intervals = [(least + float(edges[k]), least + float(edges[k + 1])) for k in stable]
    note = "" if whole else f"Delays beyond {least + horizon:.6g} s have too many crossings to be examined."
    return Margin(intervals, sorted(crossings), note)
