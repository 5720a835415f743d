"""Stability of a feedback loop with delay: its roots, a verdict, and the delays that it survives."""

from receptance.delay.crossings import Crossing, Margin
from receptance.delay.loop import Loop
from receptance.delay.margin import stable_delays
from receptance.delay.nyquist import count_unstable
from receptance.delay.roots import Spectrum, nearest_roots, root_locus, spectrum
from receptance.delay.verdict import Verdict, judge

__all__ = [
    "Crossing",
    "Loop",
    "Margin",
    "Spectrum",
    "Verdict",
    "count_unstable",
    "judge",
    "nearest_roots",
    "root_locus",
    "spectrum",
    "stable_delays",
]
