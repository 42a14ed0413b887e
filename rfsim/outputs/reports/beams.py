"""The sections of a report that show the far field."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsim.analysis.axes import over_ghz, scaled
from rfsim.analysis.pattern_plots import pattern_cut, pattern_map
from rfsim.arrays import Floats
from rfsim.networks.frequency import format_frequency
from rfsim.outputs.reports.page import Panel, figure, table
from rfsim.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_MAPS = 8


def far_field_sections(study: Study) -> Iterator[tuple[str, str, str]]:
    if (beam := study.beam) is None:
        return
    found = beam.pattern
    cuts: list[Panel] = [
        (f"{plane.capitalize()} cut", partial(pattern_cut, found, plane))
        for plane in ("azimuth", "elevation")
    ]
    maps: list[Panel] = [
        (
            "The hemisphere" + (f", input {number}" if found.inputs > 1 else ""),
            partial(pattern_map, found, number),
        )
        for number in range(1, min(found.inputs, MOST_MAPS) + 1)
    ]
    note = (
        f"At {format_frequency(found.frequency)}. Each cut passes through the strongest lobe. "
        "The sources' own radiation past the surface is left out. The numbers are in pattern.csv."
    )
    note += f" The maps are of the first {MOST_MAPS} inputs." if found.inputs > MOST_MAPS else ""
    yield "Pattern", note, figure(cuts) + figure(maps, height=4.0)

    frequencies, *angles = beam.squint
    if len(frequencies) > 1:
        panels: list[Panel] = [
            (f"{name} of the beam", partial(_squint, frequencies, values, f"{name} (°)"))
            for name, values in zip(("Azimuth", "Elevation"), angles, strict=True)
        ]
        yield (
            "Beam squint",
            "The top of each beam's lobe, with the same settings at every frequency.",
            figure(panels),
        )
    else:
        yield (
            "Beam squint",
            "There is only one frequency. To see the squint, give the geometry more frequencies.",
            "",
        )

    if (power := beam.power) is not None:
        names = ("Reaches the face", "Radiated", "Reflected into the cells", "Dissipated", "In surface waves")
        rows = [
            (name, f"{100 * share:.3g}", f"{100 * share / max(power.incident, 1e-300):.1f}")
            for name, share in zip(names, power, strict=True)
            if abs(share) > 1e-9 * power.incident
        ]
        note = "Each share is computed by itself, with all inputs driven equally."
        if abs(power.unaccounted) > 0.005:
            note += (
                f" They add up to {1 - power.unaccounted:.1%} of what reaches the face. Elements at a "
                "brightly lit edge also take power from beside the face, and Floquet cells leave out "
                "evanescent waves and the share of a horn's wave that grating lobes scatter."
            )
        yield (
            "Power at the open face",
            note,
            table(("", "Of the input power (%)", "Of what reaches the face (%)"), rows),
        )


def _squint(frequencies: Floats, angles: Floats, label: str, *, ax: Axes) -> None:
    over_ghz(ax, label).plot(frequencies / 1e9, angles, ".-")
    if np.ptp(angles) < 2:
        ax.set_ylim(angles.mean() - 1.5, angles.mean() + 1.5)
    scaled(ax, "y", False)
