"""The look of every plot, and the plots of a run."""

from __future__ import annotations

import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ..diagrams.picture import printable
from ..traces import LoopTrace, Trace
from ..traces.arrays import Array

BLUE, ORANGE, GREEN, RED, GREY = "#1f6fb2", "#e08a1e", "#3a9a5b", "#c0392b", "#8a97a3"
PALETTE = (GREY, "#8e6bbf", GREEN, RED, ORANGE, BLUE)
_STATE_COLOURS = {
    "startup": "#c9d2da",
    "auto": "#9cc4e4",
    "resting": "#e4e9ed",
    "normal": "#e4e9ed",
    "unacknowledged": RED,
    "acknowledged": ORANGE,
    "returned": "#9cc4e4",
    "manual": "#8e6bbf",
    "shutdown": "#4a5560",
    "auto.pidEnabled": ORANGE,
    "auto.pidInit": "#000000",
    "auto.pidEnabled.ErrorInRange": "#8fd0a5",
    "auto.pidEnabled.ErrorOutRange": ORANGE,
}
MAX_PANELS = 20
_COLUMNS = 2000  # more than a plot has pixels across

matplotlib.rcParams.update(
    {
        "svg.fonttype": "none",  # the browser has fonts for any script
        "svg.hashsalt": "holdband",
        "text.parse_math": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "lines.linewidth": 1.2,
        "font.size": 9.5,
    }
)


def figure(*heights: float) -> tuple[Figure, list[Axes]]:
    """Panels of these heights in inches, one above another, that share their x axis."""
    fig = Figure(figsize=(10, sum(heights) + 0.5), layout="constrained")
    axes = fig.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
    return fig, list(axes[:, 0])


def legend(axes: Axes, **options: Any) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), **options)


def to_svg(fig: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        fig.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    return buffer.getvalue()


def loop_plot(loop: LoopTrace, planner_state: NDArray[Any] | None = None) -> bytes:
    strips = [("state", loop.state)]
    if planner_state is not None:
        strips.append(("planner", planner_state))
    fig, (top, middle, *rest) = figure(2.3, 1.5, *[0.3] * len(strips))
    t = loop.t
    if np.isfinite(loop.half_width).any():
        low, high = loop.setpoint - loop.half_width, loop.setpoint + loop.half_width
        top.fill_between(
            t, low, high, step="post", color=GREEN, alpha=0.22, lw=0, label="band", rasterized=True
        )
    top.plot(t, loop.measurement, color=BLUE, label="measurement")
    top.plot(t, loop.setpoint, "k--", lw=0.9, drawstyle="steps-post", label="setpoint")
    middle.plot(t, loop.command, color=BLUE, drawstyle="steps-post", label="command")
    marks = np.flatnonzero(loop.updated)
    marks = marks[np.unique(marks * _COLUMNS // len(t), return_index=True)[1]]
    middle.plot(t[marks], loop.command[marks], ".", color=ORANGE, ms=4, label="update")
    legend(top)
    legend(middle)
    keys: dict[str, Patch] = {}
    for axes, (name, states) in zip(rest, strips, strict=True):
        _strip(axes, name, np.r_[t, t[-1] + loop.dt], states, keys)
    fig.legend(keys.values(), keys, loc="outside lower center", ncols=min(len(keys), 4))
    rest[-1].set_xlabel("time")
    return to_svg(fig)


def blocks_plot(trace: Trace, dt: float) -> bytes:
    """The signals, outputs and alarms, each in a panel of its own."""
    curves = [*trace.signals.items(), *trace.outputs.items()][:MAX_PANELS]
    alarms = list(trace.alarms.items())[:MAX_PANELS]
    fig, panels = figure(*[0.85] * len(curves), *[0.3] * len(alarms))
    for axes, (name, values) in zip(panels, curves, strict=False):
        t, label = trace.t, printable(name)
        if name in trace.outputs and (window := _pulse_window(values)):
            whole = len(values) // window * window
            t, label = t[:whole:window], f"{label}, % on"
            values = 100 * values[:whole].reshape(-1, window).mean(axis=1)
        style = "steps-post" if name in trace.outputs else "default"
        (line,) = axes.plot(
            t, values, color=GREEN if name in trace.outputs else BLUE, drawstyle=style
        )
        legend(axes, handles=[line], labels=[label])
    keys: dict[str, Patch] = {}
    for axes, (name, states) in zip(panels[len(curves) :], alarms, strict=True):
        _strip(axes, printable(name), np.r_[trace.t, trace.t[-1] + dt], states, keys)
    if keys:
        fig.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys))
    panels[-1].set_xlabel("time")
    return to_svg(fig)


def _pulse_window(values: Array) -> int:
    """The samples to average a relay over, if its pulses would run together; otherwise 0."""
    rises = np.flatnonzero(np.diff(values) > 0)
    is_busy_relay = len(rises) >= 100 and np.isin(values, (0, 1)).all()
    return 4 * int(np.median(np.diff(rises))) if is_busy_relay else 0


def _strip(
    axes: Axes, name: str, edges: Array, states: NDArray[Any], keys: dict[str, Patch]
) -> None:
    codes = {state: i for i, state in enumerate(dict.fromkeys(states))}
    spare = matplotlib.colormaps["Set3"]
    colours = []
    for state in codes:
        colour = _STATE_COLOURS.get(state) or spare(sorted(codes).index(state) % spare.N)
        colours.append(keys.setdefault(printable(state), Patch(color=colour)).get_facecolor())
    axes.imshow(
        [[codes[state] for state in states[:: max(1, len(states) // _COLUMNS)]]],
        cmap=ListedColormap(colours),
        vmin=-0.5,
        vmax=len(codes) - 0.5,
        extent=(edges[0], edges[-1], 0, 1),
        aspect="auto",
        interpolation="nearest",
    )
    axes.set_yticks([0.5], [name])
