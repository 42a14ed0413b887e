import tomllib

import numpy as np
import pytest
from scipy.io import savemat

import rfsim
from rfsim.design.reading import parse_assignment
from rfsim.design.toml_text import toml_value

from support import GRID, ROOT, assert_close, error_of, network, random_network

pytestmark = pytest.mark.filterwarnings("ignore:.*Not reciprocal")
SETTINGS = np.linspace(0, 6, 18)


def transfer(project):
    return rfsim.load_design(project.design).model.transfer(SETTINGS)


def expected(project):
    return rfsim.Stack(project.channels, 2).at(1e9).transfer(SETTINGS)


RIS = ROOT / "tests" / "released" / "format-1" / "power.toml"


@pytest.mark.parametrize(
    ("extra", "change", "words"),
    [
        ("", ("inputs = 2", "inputs = 10"), "do not chain: feed.s10p"),
        ("", ("inputs = 2", ""), "stack.inputs is missing"),
        ("", ("inputs = 2", "inputs = true"), "stack.inputs: it must be a valid integer"),
        ("", ("inputs = 2", "inptus = 2"), "stack: unknown key 'inptus'; did you mean 'inputs'"),
        ("", ("inputs = 2", "inputs = 2\nInputs = 3"), "given twice"),
        ("", ("inputs = 2", "inputs = 2\nshapes = [[4, 2]]"), "shapes"),
        ("", ("[stack]", "[stak]"), "did you mean 'stack'"),
        ("", ("gap.s18p", "gone.s18p"), "gone.s18p: no such file"),
        ("", ("gap.s18p", "far.s18p"), "no shared frequency band"),
        ("", ("gap.s18p", "nan.s18p"), "nan.s18p: line"),
        ("", ('"gap.s18p"', '{ file = "gap.s18p", near = "1-8" }'), "stack.channels.2: far is needed"),
        ("", ('"gap.s18p"', '{ file = "gap.s18p", near = "1-7", far = "8-18" }'), "near picks 7"),
        ("", ("theta.npy", "wide.npy"), "wide.npy: the target has shape 2 × 3"),
        ("", ("theta.npy", "zero.npy"), "zero.npy: the target is all zero"),
        ("", ("theta.npy", "nan.npy"), "NaN"),
        ("", ('frequency = "1 GHz"', ""), "give a frequency or a band"),
        ("", ('"1 GHz"', '"2 GHz"'), "does not extrapolate"),
        ("", ('"1 GHz"', "1 GHz"), "quotation marks"),
        ("", ('"1 GHz"', '"fast"'), "target.frequency"),
        ("shape = [3, 1]", None, "shape does not apply"),
        ("band = ['1 GHz', '1.1 GHz']", None, "not both"),
        ("weights = [1]", None, "weights needs a band"),
        ("seed = 1", None, "belongs in [optimize]"),
        ("plane_waves = { theta_deg = [0, 10] }", None, "[input_face]"),
        ("[optimize]\ntolerance = nan", None, "optimize.tolerance"),
        ("[optimize]\ntolerance = 0,001", None, "with a point"),
        ("[optimize]\nmethod = 'newton'", None, "optimize: method"),
        ("[cells]\nbits = 0", None, "cells: bits"),
        ("[cells]\nbits = 2\nstates = 'states/*.s2p'", None, "bits does not apply"),
        ("[cells]\nstates = 3", None, "cells.states"),
        ("[cells]\nstates = 'none/*.s2p'", None, "no file matches"),
        ("[cells.layer.3]\nbits = 2", None, "numbered 1 to 2"),
        ("[monte_carlo]\nlimit = 2", None, "errors to simulate"),
        ("[cells]\nbits = 2\n[cells.layer.1]\n[cells.layer.2]", None, "applies to no layer"),
        ("[monte_carlo]\nstuck = 2", None, "monte_carlo.stuck"),
    ],
)
def test_bad_designs_get_status_2_and_their_cause(project, extra, change, words):
    folder = project.folder
    rfsim.write_touchstone(random_network(np.random.default_rng(0), 18, 3 * GRID), folder / "far.s18p")
    text = (folder / "gap.s18p").read_text()
    (folder / "nan.s18p").write_text(text.replace(text.split()[-1], "NaN"))
    for name, values in {
        "wide": np.ones((2, 3)),
        "zero": np.zeros((3, 2)),
        "nan": np.full((3, 2), np.nan),
    }.items():
        np.save(folder / f"{name}.npy", values)
    project.write(extra, *[change] * bool(change))
    done = project.call("run")
    message = done.stderr.splitlines()[-1]
    assert done.exit_code == 2 and words in message and "design.toml" in message
    assert not project.out.exists()


def test_a_singular_loop_is_bad_input(project):
    rfsim.write_touchstone(network(np.eye(2), [1e9]), project.folder / "mirror.s2p")
    project.design.write_text(
        '[stack]\nchannels = ["mirror.s2p", "mirror.s2p"]\ninputs = 1\n[target]\nkind = "dft"\nshape = [1, 1]'
    )
    (project.folder / "s.csv").write_text("layer,element,phase_deg\n1,1,180\n")
    done = project.call("evaluate", "--settings", project.folder / "s.csv")
    assert done.exit_code == 2 and "singular loop" in done.stderr and "mirror.s2p" in done.stderr
    assert not project.out.exists()


def test_a_huge_geometry_or_a_bad_folder_is_refused_first(project):
    geometry = ROOT / "examples" / "geometry.toml"
    done = project.call("run", "--set", "dipoles.layers.2.shape=[10000,10000]", design=geometry)
    assert done.exit_code == 2 and "layers.2" in done.stderr and "limit" in done.stderr
    done = project.call("run", out=project.design / "out")
    assert done.exit_code == 2 and "is a file" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*(Windows-1252|letter case)")
def test_a_design_as_windows_saves_it(project, encoding):
    project.write(
        "# 90° steps",
        ("[stack]", "[Stack]"),
        ("inputs =", "Inputs\u00a0="),
        ('"matrix"', '"Matrix"'),
        ('"feed.s10p"', r'"states\\..\feed.s10p"'),
        ("gap.s18p", "GAP.S18P"),
    )
    project.design.write_bytes(project.design.read_text().replace("\n", "\r\n").encode(encoding))
    assert_close(transfer(project), expected(project))


def test_a_channel_picks_its_ports_and_terminates_the_rest(project):
    order = np.random.default_rng(0).permutation(19)
    s = np.pad(project.channels[1].s, ((0, 0), (0, 1), (0, 1)), constant_values=0.01)
    export = network(s[:, order][:, :, order])
    export.port_names = [f"port {k}" for k in order]
    rfsim.write_touchstone(export, project.folder / "export.s19p")
    near, far = [f"port {k}" for k in range(8)], (np.argsort(order)[8:18] + 1).tolist()
    project.write("", ('"gap.s18p"', f'{{ file = "export.s19p", near = {near}, far = {far} }}'))
    assert_close(transfer(project), expected(project))
    project.write(
        "", ('"gap.s18p"', f'{{ file = "export.s19p", near = {near}, far = {far}, termination = "short" }}')
    )
    project.channels[1].s -= 0.01**2 / 1.01
    assert_close(transfer(project), expected(project))


def test_repair_only_on_request_and_never_in_silence(project):
    with pytest.warns(rfsim.InputWarning, match=r"gap\.s18p: Not reciprocal"):
        assert_close(transfer(project), expected(project))
    project.write("", ('"gap.s18p"', '{ file = "gap.s18p", reciprocal = true }'))
    project.channels[1].s = (project.channels[1].s + project.channels[1].s.swapaxes(1, 2)) / 2
    with pytest.warns(rfsim.InputWarning, match="repaired as asked.*changed S by 0.[67]"):
        assert_close(transfer(project), expected(project))


def test_targets_from_csv_and_matlab_with_pairs_and_a_filter(project):
    b, a = np.array([[1, 2j, 0], [0, 1, 1]]), np.array([[1, -1, 0.5j], [0, 1, 0]])
    savemat(project.folder / "all.mat", {"B": b, "A": a})
    (project.folder / "x.csv").write_text("1+2i;0,5;3\n-1;2i;0\n")
    x, y = np.array([[1 + 2j, 0.5, 3], [-1, 2j, 0]]), a @ expected(project)[0] @ b
    maps = (
        'excitations = { file = "all.mat", variable = "B" }\nfilter = { file = "all.mat", variable = "A" }\n'
    )
    for extra, error in (
        ("", error_of(y, x)),
        ("scale = [0, 3]", np.sum(abs(3j * y - x) ** 2) / np.sum(abs(x) ** 2)),
    ):
        project.write(maps + extra, ("theta.npy", "x.csv"))
        design = rfsim.load_design(project.design)
        assert rfsim.evaluate(design.model, design.target, SETTINGS).error == pytest.approx(error)


def test_a_geometry_is_computed_at_its_frequency_and_across_the_band():
    overrides = {
        "target.band": ["27 GHz", "28.5 GHz"],
        "target.points": 2,
        "target.kind": "dft",
        "stack.coupling": "ideal",
    }
    design = rfsim.load_design(ROOT / "examples" / "geometry.toml", overrides)
    assert design.model.frequencies.tolist() == [27e9, 28.5e9] and design.model.coupling == "ideal"
    assert design.wideband.frequencies.tolist() == [27e9, 28e9, 28.5e9]
    assert design.model.layer_sizes == (8, 64, 64, 64, 64)


def test_plane_waves_follow_the_frequency():
    aim = {"kind": "power", "plane_waves": {"theta_deg": [0, 30]}, "band": ["28 GHz", "35 GHz"], "points": 2}
    design = rfsim.load_design(ROOT / "examples" / "geometry.toml", {"target": aim})
    settings = np.arange(design.model.size)
    achieved = rfsim.evaluate(design.model, design.target, settings).achieved
    for h, y, step_deg in zip(design.model.transfer(settings), achieved, (-90, -112.5), strict=True):
        assert_close(y[:, 1], h @ np.tile(np.exp(1j * np.radians(step_deg) * np.arange(4)), 2))


def test_overrides_as_people_type_them(project):
    typed = [
        "cells.loss_db=.5",
        "optimize.max_iterations=1e5",
        "optimize.maximize_gain=True",
        "target.frequency=none",
        "target.band=['1 GHz', '1.1 GHz']",
        "stack.channels.1.passive=false",
    ]
    spec = rfsim.load_design(project.design, dict(map(parse_assignment, typed))).spec
    assert (spec.cells.loss_db, spec.optimize.max_iterations, spec.optimize.maximize_gain) == (
        0.5,
        100_000,
        True,
    )
    assert spec.target.band == [1e9, 1.1e9] and spec.stack.channels[0].file == "feed.s10p"


def test_default_cells_pass_over_loads_with_their_own():
    both = [{"kind": "diagonal", "ports": "3-10"}, {"kind": "connected", "ports": "11-18"}]
    cells = rfsim.load_design(RIS, {"structure.loads": both, "cells.bits": 2}).model.cells
    assert len(cells[0].states) == 4 and cells[1].states is None


@pytest.mark.parametrize(
    ("load", "size"),
    [
        ({"kind": "diagonal", "ports": "element*"}, 16),
        ({"kind": "connected", "ports": "3-18"}, 136),
        ({"kind": "connected", "ports": "3-18", "group": 4}, 40),
        ({"kind": "connected", "ports": "3-18", "tree": True}, 31),
        ({"kind": "star", "front": "3-10", "back": "11-18"}, 24),
    ],
)
def test_ready_made_loads(load, size):
    assert rfsim.load_design(RIS, {"structure.loads": [load], "cells": None}).model.size == size


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=1,2.5", [1, 2.5]),
        ("a=full,ideal", ["full", "ideal"]),
        ("a=[4,2],[8,2]", [[4, 2], [8, 2]]),
        ("a=28 GHz", ["28 GHz"]),
    ],
)
def test_swept_values(text, values):
    assert parse_assignment(text, several=True) == ("a", values)


def test_any_file_name_is_written_as_valid_toml():
    name = "".join(map(chr, range(1, 160))) + "Ω\U0001f4e1"
    assert tomllib.loads(f"file = {toml_value(name)}") == {"file": name}
