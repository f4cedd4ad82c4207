"""Describe the reports' charts as plain data, and translate them into Plotly's JSON."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_LINE_POINTS = 10_000

# Okabe and Ito's palette. Each colour has its own dash, marker and hatch, for grey print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555", "#e69f00")
_DASHES = ("solid", "dot", "dash", "dashdot", "longdash", "longdashdot")
_MARKERS = ("circle", "diamond", "square", "x", "triangle-up", "cross")
_HATCHES = ("", "/", ".", "x", "-", "\\")


@dataclass(frozen=True)
class Series:
    """One line, band, or set of points or bars in a chart.

    `x` holds numbers, datetime64 or labels. A band runs from `y` up to `y_high`.
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    kind: Literal[
        "line",
        "points",
        "marked line",
        "bars",
        "band",
        "star",
        "stacked bars",
        "stacked steps",
        "dark line",
    ] = "line"
    y_high: ArrayLike | None = None
    # Series with the same style look alike. By default each has its own.
    style: int | None = None
    hollow: bool = False  # Stacked bars that are only hatched.


@dataclass(frozen=True)
class ReferenceLine:
    """A labelled reference line across a chart, such as the SoC floor."""

    at: float
    label: str
    below: bool = False  # Put the label under the line, where the series stay above it.


@dataclass(frozen=True)
class Shading:
    """Spans of time that are shaded behind a chart, under one name in its legend."""

    name: str
    spans: NDArray[np.datetime64]  # [span, start and stop]


@dataclass(frozen=True)
class Chart:
    """One chart of a report: its labels, series and reference lines."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    caption: str = ""
    y_levels: Sequence[ReferenceLine] = ()
    x_levels: Sequence[ReferenceLine] = ()
    y_range: tuple[float, float] | None = None
    from_zero: bool = False
    # A d3 format for the x axis: "%b" or "%d %b" hides a scenario's made-up year.
    x_format: str | None = None
    shading: Shading | None = None
    # Its series and y axis go under this chart's, on the same x axis.
    lower_panel: "Chart | None" = None

    def figure(self) -> dict[str, Any]:
        """Return the chart as Plotly's figure JSON."""
        traces = [t for n, series in enumerate(self.series) for t in _traces(series, n)]
        rules = [_reference_line(level, "y", "x") for level in self.y_levels]
        rules += [_reference_line(level, "x", "y") for level in self.x_levels]
        x_axis = _axis(self.x_label)
        if self.x_format:
            x_axis["tickformat"] = self.x_format
        y_axis = _axis(self.y_label) | {"rangemode": "tozero" if self.from_zero else "normal"}
        if self.y_range:
            y_axis["range"] = list(self.y_range)
        layout: dict[str, Any] = {
            "xaxis": x_axis,
            "yaxis": y_axis,
            "shapes": rules,
            "showlegend": len(self.series) > 1,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            "margin": {"l": 10, "r": 10, "t": 24, "b": 10},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1c2430"},
        }
        if any(series.kind.startswith("stacked") for series in self.series):
            layout["barmode"], layout["legend"]["traceorder"] = "stack", "normal"
        if self.shading:
            rules += _shaded(self.shading)
        if self.lower_panel:
            lower = self.lower_panel.figure()
            traces += [trace | {"yaxis": "y2", "showlegend": False} for trace in lower["data"]]
            rules += [rule | {"yref": "y2"} for rule in lower["layout"]["shapes"]]
            layout["yaxis2"] = lower["layout"]["yaxis"] | {"domain": [0, 0.38]}
            x_axis["anchor"], y_axis["domain"] = "y2", [0.44, 1]
        return {"data": traces, "layout": layout}


def _escaped(text: str) -> str:
    """Escape a label, since Plotly reads HTML tags and entities in it."""
    return html.escape(text, quote=False)


def _axis(label: str) -> dict[str, Any]:
    title = {"text": _escaped(label), "standoff": 8}
    return {"title": title, "automargin": True, "gridcolor": "#e6e9ee", "zeroline": False}


def _reference_line(level: ReferenceLine, axis: str, across: str) -> dict[str, Any]:
    label = {"text": _escaped(level.label), "textposition": "end", "font": {"size": 11}}
    return {
        "type": "line",
        f"{axis}0": float(level.at),
        f"{axis}1": float(level.at),
        f"{across}0": 0,
        f"{across}1": 1,
        f"{across}ref": "paper",
        "line": {"color": "#1c2430", "width": 1, "dash": "dash"},
        "label": label | ({"yanchor": "top"} if level.below else {}),
    }


def _shaded(shading: Shading) -> list[dict[str, Any]]:
    look = {"type": "rect", "layer": "below", "fillcolor": "#d3d8df", "line": {"width": 0}}
    look |= {"yref": "paper", "name": _escaped(shading.name)}
    return [
        look | {"x0": start, "x1": stop, "y0": 0, "y1": 1, "showlegend": at == 0}
        for at, (start, stop) in enumerate(map(_json_values, shading.spans))
    ]


def _json_values(values: NDArray[Any]) -> list[Any]:
    """Convert an array to values that JSON can hold."""
    if values.dtype.kind == "M":
        return [str(time) for time in values.astype("datetime64[s]")]
    if values.dtype.kind in "fiub":
        return [float(f"{v:.7g}") if np.isfinite(v) else None for v in values.astype(float)]
    return [_escaped(str(value)) for value in values]


def extremes(y: NDArray[Any], limit: int = MAX_LINE_POINTS) -> NDArray[np.intp]:
    """Choose about `limit` indices by min-max decimation, which keeps peaks, troughs and gaps."""
    if len(y) <= limit:
        return np.arange(len(y))
    kept = [0, len(y) - 1]
    edges = np.linspace(0, len(y), limit // 2 + 1).astype(int)
    for start, stop in pairwise(edges):
        part = y[start:stop]
        gaps = np.isnan(part)
        if gaps.any():
            kept.append(start + int(gaps.argmax()))
        if not gaps.all():
            kept += [start + int(np.nanargmin(part)), start + int(np.nanargmax(part))]
    return np.unique(kept)


def _traces(series: Series, position: int) -> list[dict[str, Any]]:
    style = (position if series.style is None else series.style) % len(_COLOURS)
    colour = _COLOURS[style]
    x, y = np.asarray(series.x), np.asarray(series.y, np.float64)
    if series.kind == "line":
        kept = extremes(y)
        x, y = x[kept], y[kept]
    trace: dict[str, Any] = {
        "name": _escaped(series.name),
        "x": _json_values(x),
        "y": _json_values(y),
    }
    line = {"color": colour, "dash": _DASHES[style], "width": 1 if len(x) > 1000 else 2}
    marker = {"color": colour, "symbol": _MARKERS[style], "size": 4 if len(x) > 200 else 7}
    match series.kind:
        case "line":
            return [trace | {"mode": "lines", "line": line}]
        case "dark line":  # To be seen over stacks of any colour.
            return [trace | {"mode": "lines", "line": {"color": "#1c2430", "width": 1.5}}]
        case "marked line":
            return [trace | {"mode": "lines+markers", "line": line, "marker": marker}]
        case "points":
            return [trace | {"mode": "markers", "marker": marker, "opacity": 0.7}]
        case "star":
            star = {"symbol": "star", "size": 16, "line": {"color": "#000", "width": 1}}
            return [trace | {"mode": "markers", "marker": marker | star}]
        case "bars":
            hatched = {"color": colour, "pattern": {"shape": _HATCHES[style]}}
            return [trace | {"type": "bar", "marker": hatched}]
        case "stacked bars":
            hatch: dict[str, Any] = {"shape": _HATCHES[style]}
            hatch |= {} if series.hollow else {"fillmode": "overlay", "fgopacity": 0.25}
            return [trace | {"type": "bar", "marker": {"color": colour, "pattern": hatch}}]
        case "stacked steps":  # Each value holds until the next x.
            steps = {"mode": "lines", "line": {"shape": "hv", "width": 0, "color": colour}}
            return [trace | steps | {"stackgroup": "all", "fillcolor": colour + "d9"}]
        case "band":
            edge = trace | {"mode": "lines", "line": {"color": colour, "width": 0}}
            high = _json_values(np.asarray(series.y_high, np.float64))
            fill = {"y": high, "fill": "tonexty", "fillcolor": colour + "33"}
            return [edge | {"showlegend": False}, edge | fill]
