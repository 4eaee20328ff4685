"""Line charts, saved as PNG and embedded in pages."""

import base64
import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harness.report._text import visible

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers do the same in print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "os^Dv<>PX"
_COLUMNS = 3


@dataclass(frozen=True, eq=False)
class Line:
    """One series. `x` may hold names; `error` gives the half-height of error bars. Dashes are drawn on top."""

    label: str
    x: ArrayLike
    y: ArrayLike
    error: ArrayLike | None = None
    dashed: bool = False


@dataclass(frozen=True, eq=False)
class Panel:
    """One pair of axes. `target` draws a dashed level line, `mark` a named upright one, and `ring` circles a point."""

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    log_x: bool = False
    y_range: tuple[float, float] | None = None
    target: float | None = None
    mark: tuple[float, str] | None = None
    ring: tuple[float | str, float] | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """Panels side by side, the name of their PNG file, and a sentence that says what they show."""

    file: str
    panels: Sequence[Panel]
    caption: str

    @cached_property
    def png(self) -> bytes:
        return _draw(self.panels)

    @property
    def encoded(self) -> str:
        return base64.b64encode(self.png).decode()


def _draw(panels: Sequence[Panel]) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    columns, rows = min(len(panels), _COLUMNS), math.ceil(len(panels) / _COLUMNS)
    labels = list(dict.fromkeys(line.label for panel in panels for line in panel.lines))
    alike = all([line.label for line in panel.lines] == labels for panel in panels)
    buffer = io.BytesIO()
    with rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure = Figure(figsize=(max(3.6 * columns, 6), 3.3 * rows), layout="constrained")
        for position, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, position)
            handles = [_plot(axes, line, labels.index(line.label)) for line in panel.lines]
            _frame(axes, panel)
            names = [visible(line.label)[:60] for line in panel.lines]
            if len(labels) > 1 and not alike:
                axes.legend(handles[:12], names[:12], frameon=False, fontsize=8)
        if len(labels) > 1 and alike:
            across = max(int(14 * figure.get_figwidth() / (max(map(len, names)) + 6)), 1)
            figure.legend(handles[:12], names[:12], frameon=False, loc="outside lower center", ncols=across)
        figure.savefig(buffer, format="png", dpi=150)
    return buffer.getvalue()


def _plot(axes: Any, line: Line, style: int) -> Any:
    x = np.asarray(line.x)
    named = x.dtype.kind not in "biuf"
    if named:
        axes.tick_params(axis="x", labelrotation=30)
        axes.margins(x=0.2)
    return axes.errorbar(
        [visible(name)[:30] for name in x] if named else x,
        np.asarray(line.y, dtype=float),
        None if line.error is None else np.nan_to_num(np.asarray(line.error, dtype=float)),
        color=_COLOURS[style % len(_COLOURS)],
        marker=_MARKERS[style % len(_MARKERS)] if x.size <= 30 else "",
        linestyle="" if named else "--" if line.dashed else "-",
        zorder=2 + line.dashed,
        markersize=4 if x.size > 1 else 7,
        linewidth=1.4,
    )


def _frame(axes: Any, panel: Panel) -> None:
    """All of a panel but its lines."""
    if panel.target is not None:
        axes.axhline(panel.target, color="#555555", linestyle="--", linewidth=1)
    if panel.mark is not None:
        at, name = panel.mark
        axes.axvline(at, color="#000000", linewidth=1.2)
        axes.text(
            at, 1.01, name, transform=axes.get_xaxis_transform(), ha="center", va="bottom", weight="bold"
        )
    if panel.ring is not None:
        axes.plot(*panel.ring, "ko", markersize=14, fillstyle="none", mew=1.6, clip_on=False)
    _ticks(axes, panel)
    axes.set(title=visible(panel.title), xlabel=visible(panel.x_label), ylabel=visible(panel.y_label))
    axes.set_ylim(panel.y_range)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _ticks(axes: Any, panel: Panel) -> None:
    """Round numbers: plain ones on a logarithmic axis, and whole ones on an axis of counts."""
    from matplotlib import ticker

    axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=(1, 2, 5, 10)))
    series = [np.asarray(line.x) for line in panel.lines]
    if not series or any(x.dtype.kind not in "iuf" for x in series):
        return
    points = np.unique(np.concatenate(series))
    if panel.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        if points.size <= 8 and points[-1] < 1000:
            axes.set_xticks(points)
        elif points[-1] <= 30 * points[0]:
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        elif points[-1] <= 300 * points[0]:
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    elif points.dtype.kind in "iu":
        axes.xaxis.set_major_locator(
            ticker.MaxNLocator(
                5 if points[-1] > 999 else 10, integer=True, min_n_ticks=1, steps=(1, 2, 5, 10)
            )
        )
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
