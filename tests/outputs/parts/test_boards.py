"""The drawings, read back and assembled in space as a workshop would."""

import csv

import ezdxf
import numpy as np
import pytest

import rfsim
from rfsim import Face, Horn

from support import PATCH, PATCH_FIT, command

DESIGN = """
[patches]
frequency = "10.2 GHz"
width = "10 mm"
length = "6 mm"
feed = "-2 mm"
probe_diameter = "0.9 mm"
pitch = ["15 mm", "14 mm"]
substrate = { thickness = "1.524 mm", permittivity = 3.55 }
spacing = "17 mm"
sources = { shape = [1, 2], board = [3, 2] }
layers = [{ shape = [3, 2] }, { shape = [3, 2], spacing = "21 mm" }]
probes = { shape = [2, 1], pitch = ["0.8 in", "14 mm"] }

[target]
kind = "power"
"""
NAMES = ["sources", "layer1_front", "layer1_back", "layer2_front", "layer2_back", "probes"]
pytestmark = pytest.mark.filterwarnings("ignore:the patches are not fitted")


class Drawn:
    def __init__(self, path):
        self.document = ezdxf.readfile(path)
        space = self.document.modelspace()

        def boxes(layer):
            lines = space.query(f'*[layer=="{layer}"]')
            assert all(line.closed for line in lines)
            corners = np.array([list(line.vertices()) for line in lines])
            return corners.mean(axis=1), np.ptp(corners, axis=1)

        (self.middle,), (self.outline,) = boxes("outline")
        self.centres, self.sizes = boxes("patches")
        self.circles = space.query('*[layer=="probes"]')
        self.probes = np.array([circle.dxf.center.vec2 for circle in self.circles])
        self.notes = " ".join(text.dxf.text for text in space.query('TEXT[layer=="notes"]'))
        self.labels = [(t.dxf.text, t.dxf.align_point.vec2) for t in space.query('*[layer=="numbers"]')]

    def patch(self, number):
        """The index of the patch on which `number` is printed."""
        (place,) = (place for text, place in self.labels if text == str(number))
        (index,) = np.flatnonzero((abs(self.centres - tuple(place)) < self.sizes / 2).all(axis=1))
        return index


def mounted(points, looks):
    """(y, z) of a drawing's `points` on a board whose patches look along ±x. It is turned, never mirrored."""
    towards_the_viewer, up = np.array([looks, 0, 0]), np.array([0, 0, 1])
    return (points @ [np.cross(up, towards_the_viewer), up])[..., 1:]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("boards")
    (folder / "design.toml").write_text(DESIGN)
    lines = [f"{layer},{element},0" for layer in (1, 2) for element in range(1, 7)]
    (folder / "given.csv").write_text("\n".join(["layer,element,phase_deg", *lines]))
    done = command(
        "export", folder / "design.toml", "--settings", folder / "given.csv", "--out", folder / "parts"
    )
    assert done.exit_code == 0 and "6 drawings" in done.output, done.output
    return folder / "parts"


@pytest.fixture(scope="module")
def boards(folder):
    assert sorted(path.stem for path in (folder / "boards").iterdir()) == sorted(NAMES)
    return {name: Drawn(folder / "boards" / f"{name}.dxf") for name in NAMES}


def test_the_drawings_have_the_dimensions_of_the_design(boards):
    for name, board in boards.items():
        assert board.document.units == ezdxf.units.MM and not board.document.audit().has_errors
        assert np.allclose(board.sizes, [10, 6]) and np.allclose(board.probes - board.centres, [0, -2])
        assert np.allclose([circle.dxf.radius for circle in board.circles], 0.45)
        assert np.allclose([board.middle, board.outline], [[0, 0], [45, 28]])
        grid = (
            [(y, z) for y in (-15, 0, 15) for z in (-7, 7)] if name != "probes" else [(-10.16, 0), (10.16, 0)]
        )
        assert np.allclose(sorted(board.centres.round(6).tolist()), grid)
    assert "layer2_front.dxf, with the ground planes 21 mm apart" in boards["layer1_back"].notes
    assert "layer2_back.dxf, with the ground planes 17 mm apart" in boards["probes"].notes


def test_each_probe_faces_its_partner_and_is_where_the_table_says(folder, boards):
    with open(folder / "elements.csv", newline="") as file:
        table = list(csv.DictReader(file))
    assert [float(row["x_mm"]) for row in table] == [0] * 6 + [21] * 6
    # So a probe is opposite its partner across the gap, and back to back with the other probe of its cell.
    for row in table:
        for side, looks in (("front", -1), ("back", 1)):
            board = boards[f"layer{row['layer']}_{side}"]
            probe = mounted(board.probes[board.patch(row["element"])], looks)
            assert probe == pytest.approx([float(row["y_mm"]), float(row["z_mm"]) - 2])
            assert f"PATCH SIDE, with z up and y to the {'right' if looks > 0 else 'left'}" in board.notes
    sources, probes = boards["sources"], boards["probes"]
    assert np.allclose(mounted(sources.centres[[sources.patch(1), sources.patch(2)]], 1), [[0, -7], [0, 7]])
    assert [text for text, _ in sources.labels].count("load") == 4
    assert mounted(probes.centres[probes.patch(1)], -1) == pytest.approx([-10.16, 0])


def test_a_fitted_patch_is_drawn_as_it_was_designed(tmp_path):
    drawing = PATCH | {"fit": PATCH_FIT, "probe_diameter": "0.5 mm"}
    model = rfsim.Surface(rfsim.patch_channels([Face((1, 1))], sources=Horn("1 m", 10), **drawing))
    rfsim.export_parts(model, [0], tmp_path, networks=False)
    board = Drawn(tmp_path / "boards" / "layer1_back.dxf")
    assert board.sizes.tolist() == [[10, 6]] and board.probes.tolist() == [[0, -2]]
    assert board.circles[0].dxf.radius == 0.25


@pytest.mark.parametrize(
    ("ends", "layers", "names"),
    [
        ({"sources": Face((2, 1)), "probes": Face((1, 1))}, 1, [*NAMES[:3], "probes"]),
        ({"probes": Face((1, 1))}, 1, [*NAMES[1:3], "probes"]),
        ({"sources": Horn("1 m", 10)}, 2, NAMES[1:5]),
        ({"sources": Horn("1 m", 10), "reflecting": True}, 1, ["layer1"]),
    ],
)
def test_a_model_from_python_has_its_boards(ends, layers, names, tmp_path):
    drawing = PATCH | {"feed": "1.5 mm", "spacing": "17 mm"}
    channels = rfsim.patch_channels([Face((2, 1))] * layers, **drawing, **ends)
    model = rfsim.Stack(channels, 2) if "probes" in ends else rfsim.Surface(channels)
    listed = rfsim.export_parts(model, np.zeros(model.size), tmp_path, networks=False)["boards"]
    assert [board["file"] for board in listed] == [f"boards/{name}.dxf" for name in names]
    faces = {board["file"]: board["faces"] for board in listed}
    assert all(faces[other] == file for file, other in faces.items() if other)
    for name, facts in zip(names, listed, strict=True):
        board = Drawn(tmp_path / facts["file"])
        assert np.allclose(board.probes - board.centres, [0, 1.5]) and "only mark the places" in board.notes
        if name != "probes":
            looks = -1 if name.endswith("front") else 1
            assert mounted(board.centres[board.patch(1)], looks) == pytest.approx([-7.5, 0])
            assert facts["y_runs"] == ("right" if looks > 0 else "left")
