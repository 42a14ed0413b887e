"""The sections of a report that show the far field."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsim.analysis.axes import over_ghz, scaled
from rfsim.analysis.pattern_plots import draw_cuts, mask_cuts, pattern_map, principal_cuts
from rfsim.arrays import Floats
from rfsim.networks.frequency import format_frequency
from rfsim.outputs.reports.page import Panel, figure, table
from rfsim.radiation.polarisation import TOTAL
from rfsim.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_MAPS = 8


def far_field_sections(study: Study) -> Iterator[tuple[str, str, str]]:
    if (beam := study.beam) is None:
        return
    found = beam.pattern
    each = [principal_cuts(found, column, beam.angles) for column in range(found.inputs)]
    cuts: list[Panel] = [
        (
            same[0].title if found.inputs == 1 else same[0].title.partition(",")[0],
            partial(draw_cuts, found, same, polar=polar),
        )
        for polar in (False, True)
        for same in zip(*each, strict=True)
    ]
    whole = "The hemisphere" if found.field.in_front else "The sphere"
    maps: list[Panel] = [
        (whole + (f", input {number}" if found.inputs > 1 else ""), partial(pattern_map, found, number))
        for number in range(1, min(found.inputs, MOST_MAPS) + 1)
    ]
    note = f"At {format_frequency(found.frequency)}. Each cut passes through the strongest lobe."
    if found.polarization != TOTAL:
        note += f" Only the {found.polarization} component is counted."
    if found.field.in_front:
        note += " The sources' own radiation past the surface is left out."
    if (mask := study.design.target.pattern_mask) is not None:
        placed = mask, study.tuned.score
        along: list[Panel] = [
            (cut.title, partial(draw_cuts, found, [cut] * found.inputs, mask=placed))
            for cut in mask_cuts(found, mask)
        ]
        yield "Mask", "The pattern must keep out of the shaded parts.", figure(along[:MOST_MAPS], columns=1)
    yield "Pattern", f"{note} The numbers are in pattern.csv.", figure(cuts) + figure(maps, height=4.0)

    frequencies, *angles = beam.squint(beam.angles)
    if len(frequencies) > 1 and beam.is_pencil:
        panels: list[Panel] = [
            (f"{name} of the beam", partial(_squint, frequencies, values, f"{name} (°)"))
            for name, values in zip(beam.angles.titles, angles, strict=True)
        ]
        yield (
            "Beam squint",
            "The top of each beam's lobe, with the same settings at every frequency.",
            figure(panels),
        )
    elif beam.is_pencil:
        yield (
            "Beam squint",
            "There is only one frequency. To see the squint, give the model more frequencies.",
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
        if beam.design.model.amplifier:
            note += " A negative dissipation is power that amplifiers add."
        elif abs(power.unaccounted) > 0.005:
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
