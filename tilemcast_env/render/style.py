"""What all pictures share: a canvas that needs no display, and colour-blind-safe colours."""

from typing import Literal

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")


def new_figure(
    width_in: float,
    height_in: float,
    dpi: int = 120,
    layout: Literal["constrained", "compressed"] | None = "constrained",
) -> Figure:
    figure = Figure(figsize=(width_in, height_in), dpi=dpi, layout=layout, facecolor="white")
    FigureCanvasAgg(figure)
    return figure
