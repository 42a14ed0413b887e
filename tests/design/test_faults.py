"""Designs that once gave a wrong answer or a wrong refusal."""

import shutil
import warnings

import numpy as np
import pytest

import rfsim
from rfsim.cells.states.file_names import agree, controls_in, strangers
from rfsim.design.reading import parse_assignment

from support import ROOT, assert_close, command, random_network

FAULTS = ROOT / "tests" / "faults"
PUBLIC = ROOT.parent / "shared" / "public"


def told(function, *arguments, **keywords):
    """The result, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **keywords)
    return result, "\n".join(str(warning.message) for warning in caught)


def load(case, overrides=None):
    return told(rfsim.load_design, next((FAULTS / case).glob("*.toml")), overrides)


def transfer(design):
    return design.model.transfer(np.arange(design.model.size) % 2)


def test_matched_is_the_same_in_a_design_and_in_convert(tmp_path):
    cut = tmp_path / "cut.s12p"
    assert not command("convert", FAULTS / "matched" / "big75.s14p", cut, "--ports", "12-7,1-6").stderr
    design, warned = load("matched")
    assert_close(transfer(design), transfer(load("matched", {f"stack.channels.{c}": cut for c in (2, 3)})[0]))
    assert "such as 75 Ω" in warned and "termination of 50" in warned
    old, warned = load("matched", {f"stack.channels.{c}.termination": 50 for c in (2, 3)})
    assert "matched" not in warned and not np.allclose(transfer(old), transfer(design))


def test_a_repaired_file_is_matched_in_its_own_impedances(tmp_path):
    network = random_network(np.random.default_rng(0), 14, f=[28e9])
    network.z0 = np.full((1, 14), 70 + 20j)
    rfsim.write_touchstone(network, tmp_path / "a.s14p", z0="keep")
    file = {"stack.channels.2.file": tmp_path / "a.s14p"}
    repaired, _ = load("matched", file | {"stack.channels.2.passive": True})
    assert_close(transfer(repaired), transfer(load("matched", file)[0]))


@pytest.mark.parametrize(
    ("case", "file", "table"),
    [
        ("reference_among_states", "line.s2p", "stack.channels.1"),
        ("number_after_part_name", "link.s3p", "structure"),
    ],
)
def test_a_design_says_what_a_file_does_not(case, file, table, tmp_path):
    network = rfsim.read_touchstone(FAULTS / case / file, z0=377)
    rfsim.write_touchstone(network, tmp_path / file)
    shutil.copy(FAULTS / case / file, tmp_path / "a.dat")
    facts = {"file": tmp_path / "a.dat", "file_z0": 377, "file_ports": network.nports, "s_def": "Power"}
    said, _ = load(case, {f"{table}.{key}": value for key, value in facts.items()})
    assert_close(transfer(said), transfer(load(case, {f"{table}.file": tmp_path / file})[0]))


def test_states_and_their_wave_definition(tmp_path):
    for name in ("V0.dat", "V1.dat"):
        shutil.copy(FAULTS / "hfss_power_waves" / "load.s1p", tmp_path / name)
    cell = rfsim.read_states(tmp_path / "*.dat", file_ports=1, s_def="power")
    assert cell.table(2.4e9)[0, 0, 0] == pytest.approx(-0.2069 - 0.5172j, abs=1e-4)
    design, _ = load("sweep_run_numbers", {"cells.file_z0": 150})
    assert design.model.cells[0].table(11e9)[0, 0, 0] == pytest.approx((2850 - 50) / (2850 + 50))


def test_a_reference_among_the_states_is_named():
    design, warned = load("reference_among_states")
    assert "takes ref.s2p as a state" in warned and len(design.model.cells[0].names) == 5
    assert "as a state" not in load("reference_among_states", {"cells.states": "states/0*.s2p"})[1]


@pytest.mark.parametrize(
    ("stems", "odd"),
    [
        ("V0 V1 V2 thru_3", [3]),
        ("0 1 open short", [2, 3]),
        ("on off ref", [2]),
        ("V0 V1 V1_old", [2]),
        ("on off", []),
        ("cal_0 cal_1", []),
        ("m3V m1V 0V p1V 500mV 3v3 +4V", []),
        ("bias_-2 bias_0 bias_1.5 BIAS_2", []),
    ],
)
def test_strangers(stems, odd):
    assert strangers(stems.split()) == odd


def test_run_numbers_are_not_taken_in_silence():
    design, warned = load("sweep_run_numbers")
    assert "Vb = 0, 10, 20, 5, 15" in warned and design.model.cells[0].controls.tolist() == [1, 2, 3, 4, 5]
    design, warned = load("sweep_run_numbers", {"cells.controls": [0, 10, 20, 5, 15]})
    assert "run numbers" not in warned
    assert rfsim.optimize(design.model, design.target).settings[0] == pytest.approx(12, abs=0.01)
    assert agree([0.5, 1], ["500mV", "1V"]) and agree([0.5, 1], ["5e-13", "1e-12"])
    assert not agree([1, 2], ["10", "20"])


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="other people's files are not part of the project")
def test_real_sets_of_states():
    assert "takes ref.s2p as" in told(rfsim.read_states, PUBLIC / "maps_shifter" / "*.s2p")[1]
    assert "BusLengthControl = 100.0, " in told(rfsim.read_states, PUBLIC / "sonnet_sweep" / "*.s2p")[1]


@pytest.mark.parametrize(
    ("case", "overrides", "state", "gain_db"),
    [
        ("floquet_states", {"cells.ports": "1,3"}, "state1.s4p", -12.96),
        ("states_in_one_file", {}, "state=3", -14.54),
        ("reference_among_states", {"cells.reference": "ref.s2p"}, "00.s2p", -16.04 + 0.3),
    ],
)
def test_states_as_they_were_recorded(case, overrides, state, gain_db):
    design, warned = load(case, overrides)
    result, cell = rfsim.optimize(design.model, design.target), design.model.cells[0]
    assert cell.names[int(result.settings[0])] == state and "ref.s2p" not in cell.names and not warned
    assert result.gain_db == pytest.approx(gain_db, abs=0.005)


def test_the_way_forward_is_named():
    with pytest.raises(rfsim.InputError, match='ports = "1,3"'):
        load("floquet_states")
    assert 'controls = "Vb"' in load("sweep_run_numbers")[1]
    design, warned = load("sweep_run_numbers", {"cells.controls": "vb"})
    assert design.model.cells[0].controls.tolist() == [0, 10, 20, 5, 15] and not warned
    assert rfsim.optimize(design.model, design.target).settings[0] == pytest.approx(12, abs=0.01)


def test_a_number_after_a_part_name():
    design, _ = load("number_after_part_name")
    assert design.model.cells[0].controls.tolist() == [0, 0.4, 1.2]
    assert rfsim.optimize(design.model, design.target).settings[0] == pytest.approx(0.6, abs=0.01)
    assert controls_in(["S21_5V", "S21_10V"]).values == [5, 10]
    assert controls_in(["PE4482_0p5V", "PE4482_1V"]).values == [0.5, 1]
    assert controls_in(["V0_25", "V0_5"]) is None


def test_states_narrower_than_the_channels():
    folder = FAULTS / "narrow_states"
    design, _ = load("narrow_states")
    channels = [rfsim.read_touchstone(folder / name) for name in ("feed.s8p", "probes.s8p")]
    expected, _ = told(rfsim.Stack(channels, 2).at, 28.05e9)
    assert_close(design.model.channels[0].s, expected.channels[0].s)
    band, _ = load("narrow_states", {"target.frequency": None, "target.band": ["27.9 GHz", "28.1 GHz"]})
    assert band.model.frequencies.tolist() == [27.9e9, 28e9, 28.1e9]
    with pytest.raises(rfsim.InputError, match=r"cells cover 27\.9 GHz to 28\.1 GHz, which leaves out 28\.2"):
        load("narrow_states", {"target.frequency": "28.2 GHz"})
    ends = [channel[[0, -1]] for channel in channels]
    between, warned = told(rfsim.Stack, ends, 2, cells=design.model.cells[0])
    assert between.frequencies[[0, -1]].tolist() == [27.9e9, 28.1e9] and "Interpolating" in warned


def test_a_control_between_states():
    with pytest.raises(rfsim.InputError, match=r"line 2: the control 2\.5 matches no state"):
        rfsim.read_settings(load("bad_control")[0].model, FAULTS / "bad_control" / "s.csv")


HUGE = {
    "dotted key": "{" + "a." * 50_000 + "a = 1}",
    "quoted key": "{" + '"\\"" . ' * 15_000 + "a = 1}",
    "brackets": "[" * 1000 + "]" * 1000,
    "tables": "{a=" * 1000 + "1" + "}" * 1000,
    "digits": "0x" + "f" * 9000,
}


@pytest.mark.parametrize("kind", HUGE)
def test_absurd_toml_is_refused_by_cause(kind, project):
    project.write(f"scale = {HUGE[kind]}")
    with pytest.raises(rfsim.InputError, match=r"nested too deeply|too many digits"):
        rfsim.load_design(project.design)
    with pytest.raises(rfsim.InputError, match=r"nested too deeply|too many digits"):
        parse_assignment(f"target.scale={HUGE[kind]}")


def test_a_band_of_as_many_points_as_the_limit(monkeypatch, tmp_path):
    for module in ("design.geometry", "channels.chain"):
        monkeypatch.setattr(f"rfsim.{module}.MAX_POINTS", 6)
    (tmp_path / "d.toml").write_text(
        '[dipoles]\nfrequency = "28 GHz"\nlayers = [{ shape = [1, 1] }]\nprobes = { shape = [1, 1] }\n'
        '[target]\nkind = "power"\nband = ["27 GHz", "29 GHz"]\npoints = 6'
    )
    assert len(rfsim.load_design(tmp_path / "d.toml").model.frequencies) == 6


def test_an_override_of_absurd_depth_is_refused(project):
    with pytest.raises(rfsim.InputError, match="over 100 parts"):
        rfsim.load_design(project.design, {"target.scale" + ".a" * 50_000: 1})
