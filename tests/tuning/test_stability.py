"""Designs with amplifiers: the loop gain, and tuning that keeps it below 1."""

import csv
import json
import pickle

import numpy as np
import pytest
from scipy.linalg import block_diag

import rfsim
from rfsim.constraints import loop_gain
from rfsim.constraints.stability import Stability
from rfsim.tuning import objective as objectives
from rfsim.tuning.objective import Objective

from support import (
    assert_close,
    differences,
    joined,
    measured_states,
    network,
    noise,
    random_channels,
    random_network,
    random_stack,
    shifter_layer,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*is not passive")
POWER, LIMIT = rfsim.ReceivedPower(), 10 ** (-1 / 20)
BAND = np.linspace(1e9, 1.4e9, 5)


class Amplifier(rfsim.Cell):
    """A phase shifter with the gains `forward` and `back`, which reflects `own`."""

    def __init__(self, forward, back=None, own=0.0, bits=None):
        self.through, self.own = np.array([[0, forward if back is None else back], [forward, 0]]), own
        self.states = bits and 2 * np.pi * np.arange(2**bits) / 2**bits

    def scattering(self, values, frequency):
        return np.exp(1j * values[:, :, None]) * self.through + self.own * np.eye(2)


class Reflecting(rfsim.Cell):
    ports = 1

    def __init__(self, gain, bits=None):
        self.gain, self.states = gain, bits and 2 * np.pi * np.arange(2**bits) / 2**bits

    def scattering(self, values, frequency):
        return self.gain * np.exp(1j * values[:, :, None])


def radius(s, c):
    return abs(np.linalg.eigvals(s @ c)).max()


def surface(gain, bits=None, f=(1e9,)):
    """Six reflection amplifiers, and the matrices that they look into."""
    whole = random_network(np.random.default_rng(2), 8, f)
    loads = rfsim.loads.diagonal("3-8", Reflecting(gain, bits))
    return rfsim.Structure(whole, sources=1, probes=2, loads=loads), gain * whole.s[:, 2:, 2:]


def true_gain(loops, settings):
    return max(radius(s, np.diag(np.exp(1j * np.asarray(settings)))) for s in loops)


def test_one_amplifier_between_two_mismatches_has_the_closed_form():
    source, load = 0.3 * np.exp(0.4j), 0.5j
    ends = [network([[0, 0.8], [0.8, source]]), network([[load, 0.8], [0.8, 0]])]
    stack = rfsim.Stack(ends, 1, cells=Amplifier(10, 0.05))
    # A round trip passes the amplifier twice.
    assert rfsim.evaluate(stack, POWER, [1.0]).loop_gain == pytest.approx(np.sqrt(0.3 * 0.5 * 10 * 0.05))
    with pytest.warns(rfsim.InputWarning, match="may oscillate.* 1.225"):
        rfsim.evaluate(rfsim.Stack(ends, 1, cells=Amplifier(10, 1)), POWER, [1.0])


@pytest.mark.parametrize("dense_up_to", [400, 0])
def test_the_loop_gain_and_its_slopes_are_those_of_the_dense_matrix(dense_up_to, monkeypatch):
    monkeypatch.setattr(loop_gain, "DENSE_UP_TO", dense_up_to)
    rng, cell = np.random.default_rng(0), Amplifier(3, 0.4j, 0.2)
    channels = random_channels(rng, (2, 14, 18, 3), mixed=True)
    stack, (whole, probes, faces) = rfsim.Stack(channels, 2, cells=cell), joined(channels, 2)
    settings, ports = rng.uniform(0, 6, 32), np.concatenate(faces) - 1
    layers = [shifter_layer(phases) for phases in (settings[:14], settings[14:])]
    c = block_diag(*(np.tril(s) * 3 + np.triu(s) * 0.4j + 0.2 * np.eye(len(s)) for s in layers))
    expected = [radius(s[np.ix_(ports, ports)], c) for s in whole.s]
    structure = rfsim.Structure(whole, sources="1-2", probes=probes, loads=rfsim.loads.sim(faces, cell))
    for model in (stack, structure):
        found = rfsim.evaluate(model.at(1e9), POWER, settings)
        assert list(found.loop_gains.values()) == pytest.approx(expected, rel=1e-5)
    plain = Objective.of(stack.at(1e9), noise(rng, 3, 2))
    held = plain.under([Stability(plain.feedback, 0.97 * min(expected))]).widened(settings)
    point, direction = held.at(settings), rng.normal(size=32)
    slope = differences(lambda t: held.at(settings + t * direction).value, np.zeros(1))
    assert point.penalty and point.gradient() @ direction == pytest.approx(slope[0], rel=1e-3)
    ((residual, rows),) = (solved.linearised() for solved in point.solved())
    assert_close(2 * rows @ residual, point.gradient())


@pytest.mark.parametrize("kind", ["dipoles", "floquet", "one layer"])
def test_geometries_without_matrices_have_the_loop_gain_of_their_matrices(kind, monkeypatch):
    face, options = rfsim.Face((6, 5), ("15 mm", "20 mm"), "25 mm"), {"frequency": "10 GHz"}
    cell = Amplifier(1.5, 1.1, 0.3)
    if kind == "dipoles":
        monkeypatch.setattr("rfsim.channels.chain.WIDE_FROM", 1)
        ends = rfsim.Face((2, 1))
        channels = rfsim.dipole_channels([face] * 2, ends, sources=ends, **options)
        monkeypatch.setattr("rfsim.models.cores.fft._pays", lambda *_: True)
        model, plain = rfsim.Stack(channels, 2, cells=cell), [network(one.s, one.f) for one in channels]
        plain = rfsim.Stack(plain, 2, cells=cell)
        assert type(model.core(0)) is not type(plain.core(0))
    else:
        monkeypatch.setattr("rfsim.models.cores.floquet.PASSAGES_FROM", 1)
        horns, faces = (
            [rfsim.Horn("0.3 m", 12)],
            [rfsim.Face(face.shape, face.pitch)] + [face] * (0 if kind == "one layer" else 2),
        )
        model = rfsim.Surface(rfsim.floquet_channels(faces, horns, sources=horns, **options), cells=cell)
        plain = rfsim.Stack(model.networks(), 1, cells=cell)
    settings = np.random.default_rng(0).uniform(0, 6, model.size)
    s = plain.surroundings(plain.banks.matrices(settings, 1e10), 0, range(len(plain.banks))).s22
    expected = radius(s, block_diag(*np.concatenate(plain.banks.matrices(settings, 1e10))))
    monkeypatch.setattr(loop_gain, "DENSE_UP_TO", 0)
    assert Objective.of(model, POWER).feedback.gains(model.banks, settings)[1e10] == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize(
    ("bits", "target", "options"),
    [
        (None, POWER, {"max_iterations": 25}),
        (None, POWER, {"max_iterations": 25, "stability_margin_db": 2.0}),
        (None, [[1.0]], {"maximize_gain": True, "max_iterations": 20}),
        (2, POWER, {}),
        (3, rfsim.Target([[30.0]], scale=1), {"max_iterations": 20}),
    ],
)
def test_tuning_keeps_the_margin_where_the_best_score_is_a_pole(bits, target, options):
    model, loops = surface(2.0, bits)
    draws = np.random.default_rng(0).uniform(0, 7, (50, 6))
    assert max(true_gain(loops, settings) for settings in draws) > 1.1
    result = rfsim.optimize(model, target, **options)
    assert result.holds_margin and result.loop_gain == pytest.approx(true_gain(loops, result))
    assert result.loop_gain <= 10 ** (-options.get("stability_margin_db", 1) / 20)


def test_many_changes_between_solves_keep_the_margin(monkeypatch):
    monkeypatch.setattr(objectives, "FEW_SOLVES_FROM", 1)
    stack = rfsim.Stack(
        random_channels(np.random.default_rng(1), (1, 12, 12, 1), f=[1e9]), 1, cells=Amplifier(1.9, bits=3)
    )
    result = rfsim.optimize(stack, POWER, max_iterations=20)
    assert 0.95 * LIMIT < result.loop_gain <= LIMIT


def test_the_states_are_the_best_of_all_that_keep_the_margin():
    model, loops = surface(2.0, 1)
    every = np.pi * np.array(list(np.ndindex((2,) * 6)))
    powers = 20 * np.log10([abs(model.transfer(settings)).item() for settings in every])
    allowed = np.array([true_gain(loops, settings) <= LIMIT for settings in every])
    result = rfsim.optimize(model, POWER, starts=2)
    assert result.converged and result.score == pytest.approx(powers[allowed].max())
    assert result.score < powers.max() - 1


@pytest.mark.parametrize("bits", [None, 3])
def test_the_margin_holds_outside_the_tuned_band(bits):
    model, loops = surface(1.7, bits, BAND)
    result = rfsim.optimize(model.at(1.2e9), POWER, max_iterations=20)
    assert result.loop_gain == pytest.approx(true_gain(loops, result)) and result.loop_gain <= LIMIT
    assert true_gain(loops[2:3], result) < result.loop_gain or bits is None


def test_only_a_model_with_gain_takes_all_its_data_to_a_worker():
    for gain, points in ((1.0, 1), (1.7, 5)):
        arrived = pickle.loads(pickle.dumps(surface(gain, f=BAND)[0].at(1.2e9)))
        assert len(arrived.over_all_data().frequencies) == points


def test_a_design_that_cannot_be_stable_says_so(tmp_path, no_plots):
    ends = rfsim.Face((2, 1))
    channels = rfsim.dipole_channels([rfsim.Face((3, 2))] * 2, ends, sources=ends, frequency="28 GHz")
    stack = rfsim.Stack(channels, 2, cells=Amplifier(10**0.5))
    with pytest.warns(rfsim.InputWarning) as told:
        result = rfsim.optimize(stack, POWER, max_iterations=3)
        summary = rfsim.export(stack, POWER, result, tmp_path)
    assert "layer 1 is not passive" in str(told[0].message) and "may oscillate" in str(summary["warnings"])
    assert not result.converged and not result.holds_margin and summary["loop_gain"] > 1
    assert '"failed"><strong>These settings may oscillate' in (tmp_path / "report.html").read_text("utf-8")


def test_a_pole_that_comes_from_errors_in_the_data_does_not_pass():
    lossless = np.linalg.qr(noise(np.random.default_rng(0), 8, 8))[0]
    model = rfsim.Structure(
        network(1.008 * lossless, [1e9]), sources=1, probes=2, loads=rfsim.loads.diagonal("3-8")
    )
    with pytest.warns(rfsim.InputWarning) as told:
        result = rfsim.optimize(model, POWER, max_iterations=300)
    assert result.score > 1 and "which passive parts cannot do" in str(told[0].message)
    assert result.loop_gain > 0.99 and not result.settled


def test_a_cell_with_data_for_each_element_is_tested_too():
    class Tapered(rfsim.Cell):
        def scattering(self, values, frequency):
            return (np.array([0.5, 0.9, 1.2, 0.5]) * np.exp(1j * values[:, 0]))[:, None, None] * [
                [0, 1],
                [1, 0],
            ]

    stack, settings, theta = random_stack(sizes=(2, 4, 3), cells=rfsim.Shifter())
    with pytest.warns(rfsim.InputWarning, match="grow by 1.200"):
        rfsim.evaluate(rfsim.Stack(stack.channels, 2, cells=Tapered()), theta, settings)


def test_an_active_channel_counts_and_measurement_noise_does_not():
    whole = random_network(np.random.default_rng(2), 8, [1e9])
    options = {"sources": 1, "probes": 2, "loads": rfsim.loads.diagonal("3-8")}
    noisy, active = (rfsim.Structure(network(whole.s * g / 0.9, [1e9]), **options) for g in (1.004, 1.8))
    assert rfsim.optimize(noisy, POWER).loop_gain is None
    with pytest.warns(rfsim.InputWarning, match="stability_margin_db has no effect"):
        rfsim.optimize(noisy, POWER, stability_margin_db=3)
    with pytest.warns(
        rfsim.InputWarning, match="fixed network is not passive.*leaves out an amplifier's noise"
    ):
        assert 0.5 < rfsim.optimize(active, rfsim.Capacity(20), max_iterations=30).loop_gain <= LIMIT


@pytest.mark.parametrize("bits", [None, 3])
def test_a_trim_never_sets_the_hardware_past_the_margin(bits):
    model, loops = surface(2.0, bits)
    start = rfsim.optimize(model, POWER, stability_margin_db=2, max_iterations=20)
    bench = rfsim.SimulatedBench(model, phase_deg=3, loss_db=0, noise_db=None)
    trimmed = rfsim.trim(model, POWER, start, bench, steps=2)
    assert all(true_gain(loops, one.settings) <= LIMIT for one in trimmed.measurements)
    assert trimmed.score > trimmed.scores[0] and trimmed.loop_gain > start.loop_gain


def test_the_monte_carlo_lets_an_amplifier_gain_more_and_counts_what_may_oscillate():
    ends = [network([[0, 1], [1, 0]])] * 2
    builds = rfsim.monte_carlo(rfsim.Stack(ends, 1, cells=Amplifier(2)), POWER, [0], loss_db=1, draws=200)
    assert builds.scores.mean() == pytest.approx(6.02, abs=0.2) and builds.scores.std() == pytest.approx(
        1, abs=0.15
    )
    one = network([[0, 0, 0.1], [0, 0, 0.1], [0.1, 0.1, 0.5 * 10 ** (-1 / 20)]])
    model = rfsim.Structure(one, sources=1, probes=2, loads=rfsim.loads.diagonal("3", Reflecting(2)))
    builds = rfsim.monte_carlo(model, POWER, [2], loss_db=1, draws=400, limit=-200)
    # The margin is one standard deviation.
    assert builds.oscillating_fraction == pytest.approx(0.159, abs=0.04)
    assert builds.yield_fraction == pytest.approx(1 - builds.oscillating_fraction)
    assert rfsim.monte_carlo(*random_stack()[::2], np.zeros(10), loss_db=1, draws=2).loop_gains is None


def test_every_command_fails_on_settings_that_may_oscillate(project, no_plots, monkeypatch):
    monkeypatch.setattr("rfsim.outputs.sweep_folder.save_figure", lambda _, path: path.touch())
    monkeypatch.setattr("rfsim.tuning.discrete.local_search.SINGLES_PATIENCE", 10)
    for name, channel in zip(
        ("a.s5p", "b.s6p"), random_channels(np.random.default_rng(0), (2, 3, 3)), strict=True
    ):
        rfsim.write_touchstone(channel, project.folder / name)
    for gain in (1.6, 6):
        (project.folder / f"x{gain}").mkdir()
        for state in measured_states(4):
            state.s *= gain
            rfsim.write_touchstone(state, project.folder / f"x{gain}" / state.name)
    small = ('"feed.s10p", "gap.s18p", "probes.s13p"', '"a.s5p", "b.s6p"')
    project.write(
        '[cells]\nstates = "x1.6/*.s2p"\n', small, ('"matrix"\nfile = "theta.npy"', '"capacity"\nsnr_db = 30')
    )
    done = project.call(
        "run", "--set", "optimize.stability_margin_db=2", "--set", "optimize.max_iterations=10"
    )
    assert done.exit_code == 0 and "meets the margin of 2 dB" in done.output and "own noise" in done.output
    assert project.summary()["loop_gains"]["frequency_hz"] == [1e9, 1.1e9]
    strong, settings = ("--set", 'cells.states="x6/*.s2p"'), ("--settings", project.out / "settings.csv")
    done = project.call("evaluate", *settings, *strong, out=(out := project.folder / "strong"))
    assert done.exit_code == 1 and "MAY OSCILLATE" in done.output and project.summary(out)["may_oscillate"]
    assert 'class="failed"' in (out / "report.html").read_text("utf-8")
    project.call("bench", *settings, out=(measured := project.folder / "m.s5p"))
    done = project.call("trim", *settings, *strong, "--measured", measured, out=project.folder / "trim")
    assert done.exit_code == 1 and "MAY OSCILLATE" in done.output
    over = (
        "--over",
        'cells.states="x1.6/*.s2p","x6/*.s2p"',
        "--set",
        'target={kind="power",frequency="1 GHz"}',
    )
    done = project.call("sweep", *over, out=(out := project.folder / "sweep"))
    assert done.exit_code == 1 and done.output.count("MAY OSCILLATE") == 1
    with open(out / "sweep.csv") as file:
        assert [row["may_oscillate"] for row in csv.DictReader(file)] == ["0", "1"]


def test_a_codebook_names_the_beams_that_may_oscillate(tmp_path, no_plots):
    options = {"sources": [rfsim.Horn("0.3 m", 12)], "frequency": "10 GHz", "standoff": 0.2}
    channels = rfsim.dipole_channels([rfsim.Face((3, 2))], reflecting=True, **options)
    with pytest.warns(rfsim.InputWarning):
        rfsim.codebook(rfsim.Surface(channels, cells=Reflecting(8, 1)), [10], out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not summary["passed"] and summary["beams"][0]["loop_gain"] > 1
    assert '"failed"><strong>The settings may oscillate for beam 1' in (tmp_path / "report.html").read_text(
        "utf-8"
    )
