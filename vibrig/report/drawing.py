"""Panels as inline SVG of bounded size."""

import io
import re

import h5py
import numpy as np
from matplotlib.figure import Figure

from vibrig import figures
from vibrig.report.markup import Html, joined

VECTOR_POINTS = 5000
"""With more than this, a panel's data become a picture. Its text and axes stay sharp."""

SHARED_SPAN = 20
"""Like axes get the same limits, unless that would shrink one's data more than this many times."""


def drawn(panel: figures.Panel, result: h5py.File, height: float) -> Figure:
    figure = Figure(figsize=(5.4, height), layout="constrained")
    panel(figure.add_subplot(), result)
    return figure


def share_limits(like: list[Figure]) -> None:
    for name in "xy":
        kinds: dict[tuple[str, str], list[Figure]] = {}
        for figure in like:
            axis = getattr(figure.axes[0], f"{name}axis")
            if axis.get_label_text() and not figure.axes[0].images and not axis.get_inverted():
                kinds.setdefault((axis.get_label_text(), axis.get_scale()), []).append(figure)
        for (_, scale), alike in kinds.items():
            limits = np.array([getattr(figure.axes[0], f"get_{name}lim")() for figure in alike])
            ends = np.log(limits) if scale == "log" else limits
            if np.ptp(ends) <= SHARED_SPAN * np.ptp(ends, axis=1).min():
                for figure in alike:
                    figure.axes[0].set(**{f"{name}lim": (limits.min(), limits.max())})


def inline(figure: Figure) -> Html:
    """Call this within `figures.house_style`, with text kept as text."""
    figures.finish(figure)
    for axes in figure.axes:
        lines = sum(
            np.size(line.get_xdata()) * (1 if line.get_marker() == "None" else 5) for line in axes.lines
        )
        dots = sum(5 * np.size(group.get_offsets()) for group in axes.collections)
        if lines + dots > VECTOR_POINTS:
            for artist in (*axes.lines, *axes.collections):
                artist.set_rasterized(True)
    file = io.StringIO()
    figure.savefig(file, format="svg", dpi=200, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    body = file.getvalue().partition("<svg")[2].partition(">")[2]
    body = re.sub(r'(?<=<g) id="[^"]*"|<style.*?</style>|(?<=\n) +', "", body)
    width, height = 72 * figure.get_size_inches()
    title = joined([figure.axes[0].get_title("left")])
    return Html(f'<svg viewBox="0 0 {width:g} {height:g}" role="img" aria-label="{title}">{body}')
