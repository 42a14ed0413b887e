"""One colour means one phase in every plot."""

# ruff: noqa: B023

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import rfsim
from rfsim.analysis.axes import phase_image

from support import random_stack


def pixel(draw, x, y, bar=False):
    """The colour on the page at a place of the plot, or of its colour bar."""
    figure = Figure(figsize=(4, 3))
    draw(figure.add_subplot())
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    column, row = figure.axes[bar].transData.transform((x, y))
    return np.asarray(canvas.buffer_rgba())[-int(row), int(column), :3].astype(int)


def test_each_plot_gives_a_phase_the_same_colour():
    stack = random_stack(sizes=(1, 1, 1), f=[1e9])[0]
    seen = []
    for degrees in (0, -90):
        entries = np.exp(1j * np.radians([[degrees, 45]]))
        errors = np.array([[degrees, 45.0]])
        colours = [
            pixel(lambda ax: rfsim.plots.matrix(entries, "phase", ax=ax), 1, 1),
            pixel(lambda ax: rfsim.plots.phase_map([degrees + 360, 45], (2, 1), ax=ax), 1, 1),
            pixel(lambda ax: rfsim.plots.stack(stack, np.radians([degrees]), ax=ax), 1, 0),
            pixel(lambda ax: phase_image(ax, errors, span=(-100, 100)), 0.5, degrees, bar=True),
            pixel(
                lambda ax: rfsim.plots.phase_map([0, 45], states_deg=[degrees, 45], ax=ax), 0.5, 0, bar=True
            ),
        ]
        assert np.ptp(colours, axis=0).max() <= 4
        seen.append(colours[0])
    assert abs(seen[0] - seen[1]).max() > 50


@pytest.mark.parametrize(
    ("bits", "ticks"), [(1, ["0: 0°", "1: 180°"]), (None, ["0", "90", "180", "270", "360"])]
)
def test_discrete_cells_get_a_band_for_each_state(bits, ticks):
    stack = random_stack(cells=rfsim.Shifter(bits=bits))[0]
    figure = Figure()
    rfsim.plots.stack(stack, np.zeros(stack.size), ax=figure.add_subplot())
    assert [label.get_text() for label in figure.axes[1].get_yticklabels()] == ticks
