"""The look of every figure. No pyplot, so no window opens and no figure outlives its caller."""

import io
import threading
import warnings

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.notices import one_line

__all__ = [
    "BLUE",
    "GREY",
    "ORANGE",
    "SKY",
    "SMALL_FONT_PT",
    "add_axes",
    "new_figure",
    "set_title",
    "to_png",
    "to_svg",
]

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, SKY = "#0072b2", "#d55e00", "#56b4e9"
GREY = "#59636e"
FONT_PT, SMALL_FONT_PT = 10, 9
_MAX_TITLE_CHARACTERS = 36
_settings_lock = threading.Lock()


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure(figsize=(width_in, height_in), facecolor="white")


def add_axes(figure: Figure, box: tuple[float, float, float, float], y_label: str, x_label: str = "") -> Axes:
    """`box` is left, bottom, width and height, as fractions of the figure. Labels are plain text."""
    axes = figure.add_axes(box)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.grid(color="#e4e8ec", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=SMALL_FONT_PT, color=GREY)
    axes.set_xlabel(x_label, fontsize=FONT_PT, parse_math=False)
    axes.set_ylabel(y_label, fontsize=FONT_PT, parse_math=False)
    return axes


def set_title(axes: Axes, text: str) -> None:
    """A title that may be a user's text: never mathtext, one line, and short enough to fit."""
    text = one_line(text, _MAX_TITLE_CHARACTERS)
    axes.set_title(text, loc="left", fontsize=FONT_PT + 1, fontweight="bold", parse_math=False)


def to_svg(figure: Figure) -> bytes:
    """The same bytes for the same figure. Text stays text, so the viewer's fonts cover any script."""
    buffer = io.BytesIO()
    with (
        _settings_lock,  # matplotlib's settings are global
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "heliodaq"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", message="Glyph .* missing from font")
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def to_png(figure: Figure, dots_per_inch: int = 200) -> bytes:
    """A character that matplotlib's font lacks shows as a box; `to_svg` has no such limit."""
    buffer = io.BytesIO()
    with _settings_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from font")
        figure.savefig(buffer, format="png", dpi=dots_per_inch, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
