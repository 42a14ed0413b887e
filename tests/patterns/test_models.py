"""Structures and stacks with imported patterns, against an antenna that is solved with its loads in place."""

from pathlib import Path

import numpy as np
import pytest

import rfsim

from far_fields import HZ, ShortDipoles, sphere_axes, write_ffd, write_set
from support import assert_close, cascade, command, network, noise, random_network, shifter_layer

THETA, PHI = np.array([0.0, 33, 91, 147]), np.array([0.0, 201, 17, 333])
DIRECTIONS = sphere_axes(THETA, PHI)[0]
ANTENNA = ShortDipoles(6)


def towards(model, settings, point=0):
    """(E_θ, E_φ) for each input, from rfsim's components along the elevation and the azimuth."""
    return model.towards(DIRECTIONS).transfer(settings)[point].T.reshape(-1, 4, 2) * [-1j, 1j]


def reactances(phases, z0=50):
    return 1j * z0 / np.tan(np.asarray(phases) / 2)


@pytest.mark.parametrize(("termination", "ohms"), [("short", 0), (20 + 70j, 20 + 70j), ("matched", None)])
@pytest.mark.parametrize(
    ("own", "z0"), [(50, 50), (np.array([30, 75 + 20j, 50, 100 - 35j, 60, 40 + 9j]), 65)]
)
@pytest.mark.filterwarnings("ignore:.*Earlier versions")
def test_a_structure_radiates_what_the_loaded_antenna_does(termination, ohms, own, z0, tmp_path):
    """Ports 5 and 2 are driven, 3 is a probe, 6 and 1 are tuned, and 4 is terminated."""
    patterns = rfsim.read_patterns(write_set(tmp_path, ANTENNA.sampled(6, loads=own)))
    roles = {
        "sources": [5, 2],
        "probes": 3,
        "loads": rfsim.loads.diagonal([6, 1]),
        "termination": termination,
    }
    model, phases = rfsim.Structure(ANTENNA.network(z0=own), **roles, z0=z0, patterns=patterns), [0.7, -2.1]
    loads = np.full(6, z0, complex)
    loads[[5, 0]], loads[3] = reactances(phases, z0), np.broadcast_to(own, 6)[3] if ohms is None else ohms
    assert_close(towards(model, phases), ANTENNA.fields(THETA, PHI, loads=loads)[[4, 1]], 1e-5)
    assert rfsim.crosscheck(model.towards(DIRECTIONS), phases).passed


def test_a_port_without_a_pattern_does_not_radiate(tmp_path):
    files = write_set(tmp_path, ANTENNA.sampled(6)[:0:-1])
    patterns, phases = {"files": files, "ports": "6-2"}, np.arange(1.0, 6)
    model = rfsim.Structure(
        ANTENNA.network(), sources=1, loads=rfsim.loads.diagonal("2-6"), patterns=patterns
    )
    whole = ANTENNA.fields(THETA, PHI, loads=np.r_[50, reactances(phases)])[:1]
    assert_close(towards(model, phases), whole - ANTENNA.fields(THETA, PHI)[:1], 1e-5)
    with pytest.raises(rfsim.InputError, match="name its port in probes"):
        rfsim.SimulatedBench(model)


def test_the_last_channel_of_a_stack_is_an_array(tmp_path):
    rng, own = np.random.default_rng(0), np.linspace(30, 80, 6)
    channels = [random_network(rng, ports, [HZ], mixed=True) for ports in (2 + 4, 4 + 6)]
    files = write_set(tmp_path, ANTENNA.sampled(6, loads=own))
    model = rfsim.Stack([*channels, ANTENNA.network(z0=own)], 2, patterns=rfsim.read_patterns(files))
    phases = rng.uniform(0, 6, 10)
    layers = [network(shifter_layer(part), [HZ]) for part in (phases[:4], phases[4:])]
    through = network(shifter_layer(np.zeros(6)), [HZ])
    feeding = cascade([*channels, through], layers, 2).s[0]
    waves = np.linalg.solve(np.eye(6) - feeding[2:, 2:] @ ANTENNA.network().s[0], feeding[2:, :2])
    assert_close(towards(model, phases), np.einsum("ni,ndp->idp", waves, ANTENNA.fields(THETA, PHI)), 1e-5)
    assert model.outputs == 0 and rfsim.crosscheck(model, phases).passed
    with pytest.raises(
        rfsim.InputError, match="last layer has 4 elements, but port 6 of dipoles has a pattern"
    ):
        rfsim.Stack([channels[0], ANTENNA.network(z0=own)], 2, patterns=files)


def test_a_model_keeps_the_frequencies_that_its_patterns_hold(tmp_path):
    wide, own = np.linspace(2.8e9, 3.2e9, 21), (2.94e9, 2.98e9, 3.02e9, 3.06e9)
    for port in range(6):
        write_ffd(tmp_path / f"{port}.ffd", {hz: ANTENNA.sampled(10, hz)[port] for hz in own})
    model = rfsim.Structure(
        ANTENNA.network(wide), sources=1, loads=rfsim.loads.diagonal("2-6"), patterns=tmp_path / "*.ffd"
    )
    assert model.frequencies == pytest.approx(own)
    with pytest.warns(rfsim.InputWarning, match="does not hold 3 GHz, so it is interpolated$"):
        between = model.at(HZ)
    assert_close(between.networks()[0].s[0], ANTENNA.network().s[0])
    phases = np.arange(1.0, 6)
    assert_close(
        towards(between, phases), ANTENNA.fields(THETA, PHI, HZ, np.r_[50, reactances(phases)])[:1], 1e-3
    )
    with pytest.raises(
        rfsim.InputError, match=r"\*\.ffd covers 2\.94 GHz to 3\.06 GHz, which leaves out 3\.1 GHz"
    ):
        model.at("3.1 GHz")
    with pytest.raises(rfsim.InputError, match="no frequency in the band of dipoles, 1 GHz"):
        rfsim.Structure(
            ANTENNA.network([1e9]), sources=1, loads=rfsim.loads.diagonal("2-6"), patterns=tmp_path / "*.ffd"
        )


def chamber(folder, layered):
    """A design whose network holds two measuring dipoles, as its last ports. They have no pattern."""
    antenna = ShortDipoles(8, size=0.05)
    antenna.places[6:] = [[0.3, 0.2, 0.9], [-0.5, -0.4, 0.6]]
    rfsim.write_touchstone(antenna.network(z0=np.linspace(40, 75, 8)), folder / "antenna.s8p", z0="keep")
    fields = antenna.sampled(10, loads=np.linspace(40, 75, 8))[:6]
    patterns = f'{{ files = "{Path(write_set(folder, fields)).name}", ports = "1-6" }}'
    if layered:
        feed = random_network(np.random.default_rng(0), 7, [HZ])
        rfsim.write_touchstone(network((feed.s + feed.s.swapaxes(1, 2)) / 2, [HZ]), folder / "feed.s7p")
        text = (
            f'[stack]\ninputs = 1\nchannels = ["feed.s7p", {{ file = "antenna.s8p", patterns = {patterns} }}]'
        )
    else:
        text = '[structure]\nfile = "antenna.s8p"\nsources = 3\nprobes = "7-8"\n'
        text += f'loads = [{{ kind = "diagonal", ports = [6, 1, 2, 5, 4] }}]\npatterns = {patterns}'
    (folder / "design.toml").write_text(text + '\n[target]\nkind = "power"\n')
    return folder / "design.toml"


@pytest.mark.filterwarnings("ignore:.*too far apart")
@pytest.mark.parametrize("layered", [False, True])
def test_a_calibration_at_the_probes_corrects_the_far_field(layered, tmp_path, no_plots):
    """The hardware's cells each have a phase error, and its cables a phase of their own."""
    design, rng = chamber(tmp_path, layered), np.random.default_rng(1)
    model = rfsim.load_design(design).model
    errors, cables = rng.normal(0, 0.5, model.size), np.exp(2j * np.pi * rng.random(3))
    assert command("plan", design, "--out", tmp_path / "plan").exit_code == 0
    for path in (tmp_path / "plan").glob("*.csv"):
        measured = model.network(rfsim.read_settings(model, path) + errors)
        measured.s = measured.s * np.outer(cables, cables) + 1e-6 * noise(rng, 1, 3, 3)
        rfsim.write_touchstone(measured, path.with_suffix(".s3p"))
    done = command("calibrate", design, "--measurements", tmp_path / "plan", "--out", tmp_path / "calibrated")
    assert done.exit_code == 0, done.output
    for path in [*tmp_path.glob("*.ffd"), tmp_path / "antenna.s8p"]:
        path.unlink()
    calibrated, unseen = (
        rfsim.load_design(tmp_path / "calibrated" / "design.toml").model,
        rng.uniform(0, 6, model.size),
    )
    true = abs(towards(model, unseen + errors))
    assert_close(abs(towards(calibrated, unseen)), true, 2e-3)
    assert abs(abs(towards(model, unseen)) - true).max() > 0.05 * true.max()
