"""The exported parts, joined by scikit-rf's Circuit, are the tuned model."""

import csv
import runpy

import numpy as np
import pytest
import skrf

import rfsim
from rfsim import Face, Horn, loads
from rfsim.cells.corrected import Corrected

from support import (
    CELLS,
    DATA,
    GRID,
    assert_close,
    command,
    joined,
    measured_states,
    network,
    noise,
    python,
    random_channels,
    random_network,
    random_stack,
    small_dipoles,
)


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(table, name):
    return np.array([float(row[name]) for row in table])


def complex_column(table, name):
    return column(table, f"{name}_re") + 1j * column(table, f"{name}_im")


def rebuilt(folder):
    return runpy.run_path(str(folder / "rebuild.py"))["rebuild"]()


def any_settings(model):
    return model.nearest(model.banks.random(np.random.default_rng(1)))


def shuffled_structure(cell=None, ports=9, **options):
    """Its sources and probes are in the middle of the file, and its loads are out of order."""
    whole = random_network(np.random.default_rng(2), ports, mixed=True)
    load = loads.diagonal([9, 1, 4, 2], cell)
    return whole, rfsim.Structure(whole, sources=[6, 3], probes=[8, 5, 7], loads=load, **options)


def two_loads():
    whole = random_network(np.random.default_rng(3), 13)
    both = [loads.star("10-11", "12-13"), loads.connected("1-4", group=2), loads.layer([5], [9])]
    return rfsim.Structure(whole, sources=6, probes="7-8", loads=both)


def leaking():
    rng = np.random.default_rng(4)
    return rfsim.Stack(random_channels(rng), 2, leakage=network(0.1 * noise(rng, 2, 5, 5)))


def surface(layers, probes, reflecting=False):
    faces = [Face((3, 2), ("20 mm", "25 mm"), "30 mm")] * layers
    ends = {"sources": [Horn("1 m", 12, azimuth_deg=-20)], "probes": [Horn("2 m", 10)] * probes or None}
    return rfsim.Surface(rfsim.floquet_channels(faces, **ends, reflecting=reflecting, frequency="5.8 GHz"))


def dipoles_under_a_horn():
    horn = [Horn("0.3 m", 12)]
    return rfsim.Surface(rfsim.dipole_channels([Face((3, 2))] * 2, sources=horn, frequency="28 GHz"))


def antenna():
    patterns = rfsim.read_patterns(DATA / "antenna" / "port_*.ffd")
    return rfsim.Structure(read_antenna(), sources=1, loads=loads.diagonal("2-7"), patterns=patterns)


def array_behind_a_layer():
    array = read_antenna()
    feed = random_network(np.random.default_rng(6), 9, array.f)
    return rfsim.Stack([feed, array], 2, patterns=rfsim.read_patterns(DATA / "antenna" / "port_*.ffd"))


def read_antenna():
    return rfsim.read_touchstone(DATA / "antenna" / "antenna.s7p")


MODELS = {
    "stack": lambda: random_stack(cells=CELLS["mismatched"])[0],
    "stack at 75 ohms": lambda: random_stack(z0=75.0, cells=CELLS["own"])[0],
    "meshes": lambda: random_stack(cells=CELLS["mesh"])[0],
    "measured": lambda: random_stack(cells=rfsim.Measured(measured_states()))[0],
    "one bit": lambda: random_stack(cells=rfsim.Shifter(bits=1))[0],
    "wired": lambda: random_stack()[0].with_ties({1: [0, 0, 1, 1]}).with_fixed({(2, 3): 1.0}),
    "unilateral": lambda: random_stack(coupling="unilateral")[0],
    "leakage": leaking,
    "structure": lambda: shuffled_structure()[1],
    "terminated": lambda: shuffled_structure(ports=11, termination="short")[1],
    "several loads": two_loads,
    "reflecting": lambda: surface(1, 2, True),
    "reflecting without probes": lambda: surface(1, 0, True),
    "transmitting": lambda: surface(2, 1),
    "radiating dipoles": dipoles_under_a_horn,
    "patterns": antenna,
    "patterns on a stack": array_behind_a_layer,
}


@pytest.mark.parametrize("name", MODELS)
def test_the_parts_rebuild_every_kind_of_model(name, tmp_path):
    model = MODELS[name]()
    settings = any_settings(model)
    summary = rfsim.export_parts(model, settings, tmp_path)
    assert_close(rebuilt(tmp_path).s, model.network(settings).s, 1e-10)

    connections = rows(tmp_path / "connections.csv")
    ends = [(row[f"{end}_file"], int(row[f"{end}_port"])) for row in connections for end in ("from", "to")]
    parts = {file: skrf.Network(str(tmp_path / file)) for file in summary["files"] if "/" in file}
    every = [(file, k + 1) for file, part in parts.items() for k in range(part.nports)]
    assert sorted(ends) == sorted(every + [("", k + 1) for k in range(model.inputs + model.outputs)])
    for (file, port), (other, its) in zip(ends[::2], ends[1::2], strict=True):
        if file.startswith("layers") or other.startswith("layers"):
            one, two = sorted([parts[file].port_names[port - 1], parts[other].port_names[its - 1]], key=len)
            assert one.startswith("layer ") and f"{two} ".startswith(f"{one} ")
    assert len(rows(tmp_path / "elements.csv")) == sum(model.layer_sizes)


@pytest.mark.filterwarnings("ignore:.*Not reciprocal")
def test_the_script_runs_without_rfsim_and_matches_the_file_of_evaluate(project, no_plots):
    model = rfsim.load_design(project.design).model
    rfsim.write_settings(model, any_settings(model), given := project.folder / "given.csv")
    assert project.call("export", "--settings", given).exit_code == 0
    blocked = (
        "import runpy, sys; sys.modules['rfsim'] = None; runpy.run_path(sys.argv[1], run_name='__main__')"
    )
    said = python("-c", blocked, project.out / "rebuild.py")
    assert "sim.s5p" in said and float(said.split()[-1]) < 1e-12
    assert project.call("evaluate", "--settings", given, out=project.folder / "checked").exit_code == 0
    assert (project.out / "sim.s5p").read_bytes() == (project.folder / "checked" / "sim.s5p").read_bytes()
    assert len(rebuilt(project.out).f) == len(GRID)


def test_a_gap_that_is_used_twice_has_two_files_and_each_element_has_its_place(tmp_path):
    model = small_dipoles()
    files = rfsim.export_parts(model, any_settings(model), tmp_path)["files"]
    assert {"channels/gap1.s48p", "channels/gap2.s48p"} < set(files)
    assert not (tmp_path / "boards").exists()
    last, wavelength = rows(tmp_path / "elements.csv")[-24 + 7], 299.792458 / 28
    assert (last["layer"], last["element"], last["y"], last["z"]) == ("3", "8", "8", "1")
    place = [float(last[f"{axis}_mm"]) for axis in "xyz"]
    assert place == pytest.approx([2 * wavelength, 1.75 * wavelength, -0.75 * wavelength])
    ports = [last[key] for key in ("file", "port", "far_file", "far_port")]
    assert ports == ["channels/gap2.s48p", "32", "channels/probes.s28p", "8"]


def test_channels_that_were_edited_or_do_not_fit_together_have_no_places():
    def channels(pitch):
        ends = Face((2, 2))
        return rfsim.dipole_channels([Face((2, 2), pitch)] * 2, ends, sources=ends, frequency="28 GHz")

    (feed, gap, probes), wider = channels((0.5, 0.75)), channels((0.7, 0.75))
    assert len(rfsim.Stack([feed, gap, gap, probes], 4).at("28 GHz").assembly.layout.layers) == 3
    assert rfsim.Stack([feed, wider[1], probes], 4).assembly is None
    assert rfsim.Stack([feed, gap, feed.flipped()], 4).assembly is None
    gap.renumber([0, 1], [1, 0])
    assert rfsim.Stack([feed, gap, probes], 4).assembly is None


@pytest.mark.parametrize("ports", [9, 11])
def test_the_impedances_go_on_the_ports_of_the_users_own_file(ports, tmp_path):
    """As a user would, who puts the table's loads into a field solver."""
    whole = random_network(np.random.default_rng(2), ports, mixed=True)
    load = loads.diagonal([ports, 1, 4, 2], rfsim.Reflector(loss_db=1))
    model = rfsim.Structure(whole, sources=[6, 3], probes=[8, 5, 7], loads=load, termination="open", z0=30.0)
    rfsim.export_parts(model, settings := any_settings(model), tmp_path)
    table = rows(tmp_path / "elements.csv")
    assert ("original_port" in table[0]) == (ports == 11)
    loaded = column(table, "original_port" if ports == 11 else "port").astype(int) - 1
    ohms = column(table, "resistance_ohm") + 1j * column(table, "reactance_ohm")
    assert_close(complex_column(table, "reflection"), (ohms - 30) / (ohms + 30))
    assert set(column(table, "frequency_hz")) == {GRID[1]}
    z, ends = whole.z[1], np.array([5, 2, 7, 4, 6])
    loop = z[np.ix_(loaded, loaded)] + np.diag(ohms)
    seen = z[np.ix_(ends, ends)] - z[np.ix_(ends, loaded)] @ np.linalg.solve(loop, z[np.ix_(loaded, ends)])
    assert_close(model.network(settings).z[1], seen)


def test_an_open_and_a_short_are_exact(tmp_path):
    model = shuffled_structure(rfsim.Reflector(bits=1))[1]
    rfsim.export_parts(model, [0, np.pi, 0, 0], tmp_path)
    table = rows(tmp_path / "elements.csv")[:2]
    found = [(row["code"], row["resistance_ohm"], row["reactance_ohm"]) for row in table]
    assert found == [("0", "inf", "0.0"), ("1", "0.0", "0.0")]


def test_a_two_port_has_its_state_and_its_matrix_and_a_stuck_one_its_own(tmp_path):
    states = measured_states()
    model = random_stack(cells=rfsim.Measured(states))[0].with_fixed({(1, 2): 7})
    rfsim.export_parts(model, np.arange(10), tmp_path)
    table = rows(tmp_path / "elements.csv")
    for row, state in zip(table, [0, 7, *range(2, 10)], strict=True):
        s = [[complex_column([row], f"s{i}{j}")[0] for j in (1, 2)] for i in (1, 2)]
        assert row["state"] == states[state].name
        assert_close(s, states[state].s[1])


def test_several_settings_get_a_column_each_and_a_group_its_number(tmp_path):
    model = two_loads()
    rfsim.export_parts(model, settings := any_settings(model), tmp_path)
    table, parts = rows(tmp_path / "elements.csv"), model.cells[0].parts
    found = [float(row[f"{part}_phase_deg"]) for row in table[:2] for part in parts]
    assert_close(found, np.degrees(settings[: len(found)]))
    assert [(row["cell"], row["port"], row["far_port"]) for row in table[2:]] == [
        *[("1", "1", ""), ("1", "2", ""), ("2", "3", ""), ("2", "4", "")],
        ("", "5", "9"),
    ]
    assert_close(rfsim.read_settings(model, tmp_path / "settings.csv"), settings)


@pytest.mark.parametrize("kind", ["stack", "structure"])
def test_a_calibrated_design_is_rebuilt_with_its_leakage(kind, tmp_path, no_plots):
    channels = random_channels(np.random.default_rng(5), (2, 3, 2), f=GRID[:1])
    if kind == "stack":
        for name, channel in zip(("feed.s5p", "probes.s5p"), channels, strict=True):
            rfsim.write_touchstone(channel, tmp_path / name)
        text = '[stack]\nchannels = ["feed.s5p", "probes.s5p"]\ninputs = 2'
    else:
        rfsim.write_touchstone(joined(channels, 2)[0], tmp_path / "whole.s10p")
        text = '[structure]\nfile = "whole.s10p"\nsources = "1-2"\nprobes = "9-10"\n'
        text += 'loads = [{ kind = "sim", faces = ["3-5", "6-8"] }]'
    (design := tmp_path / "design.toml").write_text(f'{text}\n[target]\nkind = "power"\n')
    plan, calibrated, out = (tmp_path / name for name in ("plan", "calibrated", "parts"))
    for words in (
        ("plan", design, "--count", 24, "--out", plan),
        ("bench", design, "--settings", plan, "--leakage-db", 10),
        ("calibrate", design, "--measurements", plan, "--out", calibrated),
        ("export", calibrated / "design.toml", "--settings", plan / "0002.csv", "--out", out),
    ):
        assert (done := command(*words)).exit_code == 0, done.output
    assert "simulated measurements" in done.output
    assert (out / "channels" / "leakage.s8p").exists() == (kind == "stack")
    found = rebuilt(out).s
    assert_close(found, skrf.Network(str(out / "sim.s4p")).s)
    # The leakage is a third of H, so the measurement shows whether it is there.
    assert_close(found[:, 2:, :2], skrf.Network(str(plan / "0002.s4p")).s[:, 2:, :2], 0.02)


def test_a_learned_model_is_rebuilt_and_says_what_it_is(tmp_path):
    truth = shuffled_structure(rfsim.Reflector(bits=2))[1].at(GRID[0])
    plan = rfsim.plan(truth, 80)
    model = rfsim.learn(
        plan, [truth.network(row) for row in plan], cell=truth.cells[0], inputs=2, frequency=GRID[0]
    ).model
    with pytest.warns(rfsim.InputWarning, match="not those of the hardware"):
        rfsim.export_parts(model, settings := any_settings(truth), tmp_path)
    assert_close(rebuilt(tmp_path).s[:, 2:, :2], truth.transfer(settings), 1e-4)


def test_settings_that_may_oscillate_are_written_with_a_warning(tmp_path):
    class Amplifier(rfsim.Cell):
        ports = 1

        def scattering(self, values, frequency):
            return 3 * np.exp(1j * values[:, :, None])

    whole = network([[0, 0, 0.5], [0, 0, 0.5], [0.5, 0.5, 0.4]])
    model = rfsim.Structure(whole, sources=1, probes=2, loads=loads.diagonal(3, Amplifier()))
    with pytest.warns(rfsim.InputWarning, match="may oscillate"):
        assert rfsim.export_parts(model, [0], tmp_path)["loop_gain"] == pytest.approx(1.2)
    assert column(rows(tmp_path / "elements.csv"), "resistance_ohm") == pytest.approx([-100])


def test_an_element_that_ends_several_ports_lists_them(tmp_path):
    """As in a learned model."""
    cell = Corrected(rfsim.Reflector(), GRID, np.empty(0), np.empty((2, 0, 1)), paths=2)
    model = shuffled_structure(cell)[1]
    rfsim.export_parts(model, [1.0, 2.0], tmp_path)
    table = rows(tmp_path / "elements.csv")
    assert [row["port"] for row in table] == ["9 1", "4 2"]
    assert_close(complex_column(table, "reflection"), np.exp([1j, 2j]))
    assert_close(rebuilt(tmp_path).s, model.network([1.0, 2.0]).s)


def test_faces_that_are_solved_by_fft_have_their_places(tmp_path):
    ends = Face((2, 2))
    model = rfsim.Stack(rfsim.dipole_channels([Face((96, 96))] * 2, ends, sources=ends, frequency=3e9), 4)
    with pytest.raises(rfsim.InputError, match=r"gap 1 has 18,432 ports.*--no-networks"):
        rfsim.export_parts(model, np.zeros(model.size), tmp_path)
    assert model.assembly.layout.layers[1].shape == (96, 96)
    assert model.assembly.layout.hz == pytest.approx(3e9)


def test_a_model_that_is_too_large_still_gives_its_elements(tmp_path):
    def wide(side):
        face, horn = Face((side, side), ("25 mm", "25 mm")), Horn("9 m", 10)
        return rfsim.Surface(rfsim.floquet_channels([face], sources=horn, reflecting=True, frequency=5e9))

    with pytest.raises(rfsim.InputError, match=r"about 1\.2 GB.*--no-networks"):
        rfsim.export_parts(wide(70), np.zeros(4900), tmp_path / "parts")
    with pytest.raises(rfsim.InputError, match=r"8,282 ports.*networks=False"):
        rfsim.export_parts(wide(91), np.zeros(8281), tmp_path / "parts", networks=True)
    assert not (tmp_path / "parts").exists()
    summary = rfsim.export_parts(wide(91), np.zeros(8281), tmp_path, networks=False)
    assert summary["files"] == ["elements.csv", "settings.csv"]
    last = rows(tmp_path / "elements.csv")[-1]
    assert (last["port"], last["y_mm"], "file" in last) == ("8282", "1125.0", False)


def test_only_its_own_files_are_replaced(project, no_plots):
    assert project.call("run", "--set", "optimize.max_iterations=1").exit_code in (0, 1)
    given, parts = ("--settings", project.out / "settings.csv"), project.folder / "parts"
    refused = project.call("export", *given)
    assert refused.exit_code == 2 and "another command" in refused.output
    assert project.call("export", *given, out=parts).exit_code == 0
    assert (
        project.call("export", "--settings", parts / "settings.csv", "--no-networks", out=parts).exit_code
        == 0
    )
    assert {path.name for path in parts.glob("[!.]*")} == {"elements.csv", "settings.csv", "summary.json"}
    (parts / "rebuild.py").write_text("mine")
    assert project.call("export", *given, out=parts).exit_code == 2
    assert (parts / "rebuild.py").read_text() == "mine"


def test_a_black_box_is_refused(tmp_path):
    assert command("init", tmp_path, "--black-box").exit_code == 0
    done = command("export", tmp_path / "design.toml", "--settings", "none.csv", "--out", tmp_path / "parts")
    assert done.exit_code == 2 and "no model until it is learned" in done.output
