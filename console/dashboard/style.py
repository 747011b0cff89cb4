"""What the Bokeh parts share in looks. Each lives in a shadow root, which the page's styles do not reach."""

from importlib.resources import files
from typing import Any

from bokeh.models import Axis, ColumnDataSource, DataRange1d, PlainText, Plot
from bokeh.models.widgets import Div
from bokeh.plotting import figure

INK, MUTED, FAINT, ACCENT = "#1d2733", "#66727f", "#e6eaef", "#2563c9"
FONT = "system-ui, sans-serif"
LABELS: dict[str, Any] = {"text_font": {"value": FONT}, "text_font_size": "11px", "text_color": INK}


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


_PARTS = asset("parts.css")


def styled(**options: Any) -> dict[str, Any]:
    """The options of a widget that fills the width that it is given."""
    return {"stylesheets": [_PARTS], "margin": 0, "sizing_mode": "stretch_width", **options}


def panel(name: str) -> Div:
    """For the HTML that `text` makes."""
    return Div(**styled(name=name, disable_math=True))


def source(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns})


def plain(plot: Plot) -> None:
    plot.update(sizing_mode="stretch_both", toolbar_location=None, outline_line_color=None, min_border=4)
    plot.grid.grid_line_color = FAINT
    for axis in plot.axis:
        axis.update(
            axis_line_color=None,
            major_tick_line_color=None,
            minor_tick_line_color=None,
            major_label_standoff=0,
            major_label_text_color=MUTED,
            major_label_text_font=FONT,
            axis_label_standoff=2,
            axis_label_text_color=MUTED,
            axis_label_text_font=FONT,
            axis_label_text_font_size="12px",
            axis_label_text_font_style="normal",
        )


def name_axis(axis: Axis, words: str) -> None:
    """Bokeh would take a string between dollar signs for mathematics."""
    if words != getattr(axis.axis_label, "text", ""):
        axis.axis_label = PlainText(text=words) if words else None


def plane(name: str, tools: Any, corners: ColumnDataSource) -> figure:
    """A plot with equal scales. It is fitted to `corners` alone, so it stays put as agents come and go."""
    plot = figure(name=name, tools=tools, match_aspect=True)
    plain(plot)
    plot.stylesheets = ["* { --outline-style: none !important; }"]
    unseen = plot.scatter(source=corners, alpha=0)
    plot.x_range, plot.y_range = (DataRange1d(renderers=[unseen], range_padding=0) for _ in "xy")
    return plot
