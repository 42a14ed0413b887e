"""A DXF drawing of each printed board, in millimetres.

Every board is seen from the side of its patches, with z upwards, as a board maker expects of a top copper
layer. The axes are right-handed, with x from the sources to the probes. So y runs to the right on a board
whose patches look along +x, and to the left on the board that faces it. The two are mirror images: turned
about z to face each other, every probe stands opposite its partner, on the same side of its patch.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rfsim.channels.assembly import Assembly
from rfsim.elements.patches.element import Patches
from rfsim.elements.patches.patch import Drawing
from rfsim.geometry.face import Face
from rfsim.geometry.layout import Layout
from rfsim.geometry.lengths import millimetres

# Each layer's colour, by AutoCAD's index. Only the first three are to be made.
_LAYERS = {"outline": 7, "patches": 30, "probes": 1, "numbers": 8, "notes": 7}
# On a larger board, only the first and the last patch of each row get their numbers.
_MOST_NUMBERED = 4096


@dataclass(frozen=True)
class Board:
    name: str
    title: str
    face: Face
    forward: bool
    """Whether its patches look along +x."""
    facing: str | None = None
    """The name of the board that it faces."""
    spacing: float = 0.0
    """From that board, between the ground planes, in wavelengths."""

    @property
    def file(self) -> str:
        return f"boards/{self.name}.dxf"


def boards_of(assembly: Assembly) -> list[Board]:
    """From the sources to the probes. There are none unless the elements are printed patches."""
    layout = assembly.layout
    if assembly.patch is None:
        return []
    if assembly.reflecting:
        return [Board("layer1", "The reflecting surface", layout.layers[0], True)]
    boards, count, sources, probes = [], len(layout.layers), layout.sources, layout.probes
    if sources is not None:
        boards.append(Board("sources", "The sources", sources, True, "layer1_front", sources.distance))
    for q, face in enumerate(layout.layers, 1):
        before = (boards[-1].name, boards[-1].spacing) if boards else ()
        after: tuple[Any, ...] = () if probes is None else ("probes", probes.distance)
        if q < count:
            after = f"layer{q + 1}_front", layout.layers[q].distance
        boards.append(
            Board(f"layer{q}_front", f"Layer {q}, the board on the source side", face, False, *before)
        )
        boards.append(Board(f"layer{q}_back", f"Layer {q}, the board on the far side", face, True, *after))
    if probes is not None:
        boards.append(
            Board("probes", "The probes (outputs)", probes, False, boards[-1].name, probes.distance)
        )
    return boards


def write_board(board: Board, layout: Layout, element: Patches, z0: float, path: Path) -> None:
    import ezdxf
    from ezdxf.enums import TextEntityAlignment

    patch, mm = element.drawing, partial(millimetres, hz=layout.hz)
    document = ezdxf.new("R2000", units=ezdxf.units.MM)
    for name, colour in _LAYERS.items():
        document.layers.add(name, color=colour)
    space = document.modelspace()

    def rectangle(layer: str, x: float, y: float, width: float, height: float) -> None:
        corners = [(x + i * width / 2, y + j * height / 2) for i, j in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
        space.add_lwpolyline(np.round(corners, 9).tolist(), close=True, dxfattribs={"layer": layer})

    def text(layer: str, words: str, x: float, y: float, height: float, align: str = "MIDDLE_CENTER") -> None:
        written = space.add_text(words, height=height, dxfattribs={"layer": layer})
        written.set_placement((x, y), align=TextEntityAlignment[align])

    width, length, feed = mm(patch.width), mm(patch.length), mm(patch.feed)
    across, up = map(mm, _outline(layout, patch))
    rectangle("outline", 0, 0, across, up)
    radius, lettering = mm(element.probe) / 2, min(width / 5, length / 4)
    for y, z, label in _patches(board.face):
        x, z = mm(y if board.forward else -y), mm(z)
        rectangle("patches", x, z, width, length)
        space.add_circle((x, round(z + feed, 9)), radius, dxfattribs={"layer": "probes"})
        if label:
            text("numbers", label, x, z - np.sign(feed) * length / 4, lettering)

    # The axes stand above the board, and the notes below it.
    size = max(across, up) / 60
    foot, right = up / 2 + 2 * size, 1 if board.forward else -1
    for name, along in (("y", np.array([right, 0])), ("z", np.array([0, 1]))):
        tip, aside = (0, foot) + 6 * size * along, size / 3 * along[::-1]
        arrow = [(0, foot), tip, tip - size * along + aside, tip - size * along - aside, tip]
        space.add_lwpolyline(np.array(arrow).tolist(), dxfattribs={"layer": "notes"})
        x, z = tip + 1.2 * size * along
        text("notes", name, x, z, 1.2 * size)
    notes = list(_notes(board, layout, element, z0))
    for number, line in enumerate(notes):
        text("notes", line, -across / 2, -up / 2 - (3 + 1.8 * number) * size, size, "LEFT")
    document.set_modelspace_vport(max(across, up) + (16 + 2 * len(notes)) * size, (0, -len(notes) * size / 2))
    document.saveas(path)


def _patches(face: Face) -> Iterator[tuple[float, float, str]]:
    """The y and z of every patch on the board, in wavelengths, and its label."""
    whole, own = face.whole_board()
    numbers = dict(zip(own.tolist(), range(1, face.size + 1), strict=True))
    for index, (_, y, z) in enumerate(whole.positions().tolist()):
        if index not in numbers:
            yield y, z, "load"
        elif face.size <= _MOST_NUMBERED or numbers[index] % face.shape[0] in (0, 1):
            yield y, z, str(numbers[index])
        else:
            yield y, z, ""


def _outline(layout: Layout, patch: Drawing) -> list[float]:
    """The width and height of the largest face. A ground plane must cover the board that faces it."""
    faces = [face.whole_board()[0] for face in (layout.sources, *layout.layers, layout.probes) if face]
    # The pitch of a single row or column may be anything.
    return [
        max(face.shape[k] * face.pitch[k] if face.pitch[k] > side else 2 * side for face in faces)
        for k, side in enumerate((patch.width, patch.length))
    ]


def _notes(board: Board, layout: Layout, element: Patches, z0: float) -> Iterator[str]:
    """In ASCII, which every program shows."""

    def mm(*lengths: float) -> str:
        return " x ".join(f"{millimetres(length, layout.hz):.6g}" for length in lengths) + " mm"

    whole, patch, permittivity = board.face.whole_board()[0], element.drawing, element.drawing.permittivity
    hand, side = "right" if board.forward else "left", "below" if patch.feed < 0 else "above"
    yield f"{board.name}.dxf: {board.title}. All sizes are in millimetres."
    yield f"SEEN FROM THE PATCH SIDE, with z up and y to the {hand}. Do not mirror it."
    if board.facing:
        yield f"Its patches face {board.facing}.dxf, with the ground planes {mm(board.spacing)} apart."
    else:
        yield "Its patches face open space."
    yield "Mount every board with z up. Upside down, its probes are on the wrong side of their patches."
    count = "{} x {}".format(*whole.shape)
    yield f"It has {count} patches of {mm(patch.width, patch.length)}, at a pitch of {mm(*whole.pitch)}."
    yield f"Each probe is {mm(abs(patch.feed))} {side} the centre of its patch."
    if element.probe_diameter is None:
        yield "The design gives no probe_diameter, so the circles only mark the places of the probes."
    else:
        yield f"The probes have a diameter of {mm(element.probe_diameter)}."
    if board.face.board is not None:
        yield f'Each patch that is marked "load" ends in {z0:g} ohm.'
    yield (
        f"The substrate is {mm(patch.thickness)} thick, with a permittivity of {permittivity.real:g} "
        f"and a loss tangent of {abs(permittivity.imag) / permittivity.real:.6g}."
    )
    yield "The other side is a ground plane. Its clearance round each probe is not drawn."
    yield "Seen from that side, where the probes are connected, the numbers run the other way along y."
    yield f"The outline is {mm(*_outline(layout, patch))}. It may be larger, since the model has no edges."
