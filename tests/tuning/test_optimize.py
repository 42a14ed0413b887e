import numpy as np
import pytest

import rfsim
from rfsim.provenance import Provenance
from rfsim.tuning.methods import lm
from rfsim.tuning.objective import Objective

from support import CELLS, ROOT, assert_close, error_of, fullwave, network, random_stack, small_dipoles

THETA = rfsim.dft([2, 2])


@pytest.mark.parametrize("method", ["lm", "lbfgs", "descent"])
@pytest.mark.parametrize("cell", ["ideal", "mismatched", "limited", "delay", "mesh", "interpolated", "own"])
def test_every_method_on_every_cell(method, cell):
    stack, _, theta = random_stack(1, (2, 8, 10, 8, 2), cells=CELLS[cell])
    stack = stack.at(1e9)
    result = rfsim.optimize(stack, theta, method=method, tolerance=1e-6)
    h = stack.transfer(result.settings)[0]
    assert result.converged and result.stages == (method,)
    assert result.error == pytest.approx(error_of(h, theta)) and result.error <= 1e-6
    assert result.gain_db == pytest.approx(10 * np.log10(np.sum(abs(h) ** 2) / 2))
    assert (np.diff(result.history) <= 1e-15).all() and result.history[-1] == result.error


def test_starts_are_seeded_and_the_best_is_returned():
    stack = small_dipoles()
    three, one = rfsim.optimize(stack, THETA, starts=3, seed=4), rfsim.optimize(stack, THETA, seed=4)
    assert np.array_equal(three.starts[0].settings, one.settings)
    assert len({start.history[0] for start in three.starts}) == 3
    assert three.error == min(start.error for start in three.starts)
    assert rfsim.optimize(stack, THETA, seed=5).history[0] != one.history[0]


@pytest.mark.parametrize("method", ["lm", "lbfgs", "descent"])
@pytest.mark.parametrize("cap", [0, 2])
def test_the_cap_and_the_progress(method, cap):
    events = []
    result = rfsim.optimize(small_dipoles(), THETA, method=method, max_iterations=cap, progress=events.append)
    assert result.iterations == cap and not result.converged
    assert [event.error for event in events[:-1]] == pytest.approx(result.history) and events[-1].finished


def test_a_warm_start():
    stack = small_dipoles()
    first = rfsim.optimize(stack, THETA)
    again = rfsim.optimize(stack, THETA, initial=first.settings, tolerance=1e-14)
    assert again.history[0] == pytest.approx(first.error) and again.iterations < 6 and again.converged


@pytest.mark.parametrize("sizes", [(2, 4, 6, 3), (1, 8, 9, 2)])
def test_both_forms_of_the_normal_equations_give_the_damped_step(sizes):
    stack, settings, theta = random_stack(sizes=sizes, cells=[CELLS["interpolated"], CELLS["ideal"]])
    residual, jacobian = rfsim.residual_and_jacobian(stack, theta, settings)
    frozen, scale = np.arange(stack.size) % 4 == 0, stack.banks.scale
    j = (jacobian * scale)[:, ~frozen]
    expected = np.linalg.solve(j.T @ j + 0.1 * np.eye(j.shape[1]), -j.T @ residual)
    step, promised = lm.Linearised(Objective.of(stack, theta).but(frozen=frozen).at(settings)).step(0.1)
    assert_close((step / scale)[~frozen], expected)
    assert not step[frozen].any()
    assert promised == pytest.approx(residual @ residual - np.sum((residual + j @ expected) ** 2))


def test_the_default_hands_over_where_it_stalls():
    ends = rfsim.Face((4, 2))
    stack = rfsim.Stack(
        rfsim.dipole_channels([ends, *[rfsim.Face((16, 4))] * 2], ends, frequency="28 GHz"), 8
    )
    theta = rfsim.dft([4, 2])
    result = rfsim.optimize(stack, theta, seed=1)
    assert result.stages == ("lm", "lbfgs") and not result.converged
    assert result.error <= rfsim.optimize(stack, theta, seed=1, method="lbfgs", max_iterations=600).error
    assert (np.diff(result.history) <= 1e-12).all()


def test_the_default_hands_over_where_its_matrices_would_not_fit(monkeypatch):
    monkeypatch.setattr(lm, "MATRIX_BYTES", 1000)
    result = rfsim.optimize(small_dipoles(), THETA)
    assert result.stages == ("lbfgs",) and result.converged


@pytest.mark.parametrize("method", ["lm", "descent"])
def test_received_power_reaches_the_co_phased_sum(method):
    rng, s = np.random.default_rng(0), np.zeros((8, 8), complex)
    s[2:, 0], s[1, 2:] = rng.normal(size=(2, 6)) * np.exp(7j * rng.random((2, 6))) * 1e-3
    s[1, 0] = 2e-6j
    model = rfsim.Structure(network(s), sources=1, probes=2, loads=rfsim.loads.diagonal("3-8"))
    result = rfsim.optimize(model, rfsim.ReceivedPower(), method=method)
    assert result.converged
    assert result.gain_db == pytest.approx(20 * np.log10(2e-6 + abs(s[2:, 0] * s[1, 2:]).sum()), abs=1e-4)


def test_tuning_over_the_band_holds_the_edges():
    stack, theta = fullwave(4), rfsim.dft([4, 2])
    centre, band = rfsim.optimize(stack.at("28 GHz"), theta), rfsim.optimize(stack, theta, max_iterations=60)
    edges = [rfsim.evaluate(stack, theta, result.settings).errors[[0, 2]] for result in (centre, band)]
    assert (edges[0] / edges[1]).min() >= 25


def test_tuning_for_phase_noise_lowers_the_median_on_fresh_draws():
    stack = small_dipoles()
    plain, robust = (
        rfsim.optimize(stack, THETA),
        rfsim.optimize(stack, THETA, phase_noise_deg=2, tolerance=1e-3),
    )
    builds = [
        rfsim.monte_carlo(stack, THETA, result.settings, phase_deg=2, draws=300) for result in (plain, robust)
    ]
    assert builds[1].median < builds[0].median / 1.5
    assert robust.expected_error == pytest.approx(builds[1].errors.mean(), rel=0.25)


def test_most_gain_on_the_papers_dft1():
    stack = rfsim.load_design(ROOT / "examples" / "gain.toml").model
    # Plain tuning lands anywhere within 4 dB, so its median is the yardstick.
    plain = rfsim.optimize(stack, rfsim.dft([4, 2]), starts=11)
    strong = rfsim.optimize(stack, rfsim.dft([4, 2]), maximize_gain=True)
    assert 0.5e-4 < strong.error <= 1e-4
    assert strong.gain_db >= np.median([start.gain_db for start in plain.starts]) + 13
    assert len(strong.tradeoff) > 5 and (np.diff(strong.tradeoff, axis=0) >= 0).all()


def test_most_gain_falls_back_to_the_least_error():
    stack, _, theta = random_stack(sizes=(3, 3, 3))
    plain, strong = (
        rfsim.optimize(stack, theta, maximize_gain=flag, max_iterations=200) for flag in (False, True)
    )
    assert not strong.converged and strong.error <= plain.error * (1 + 1e-9)


def test_the_options_combine():
    cell = rfsim.Shifter(bits=6, loss_db=1, return_loss_db=15)
    stack = small_dipoles(frequencies=["27.95 GHz", "28.05 GHz"], cells=cell)
    plain = rfsim.optimize(small_dipoles(cells=rfsim.Shifter(loss_db=1, return_loss_db=15)), THETA)
    result = rfsim.optimize(
        stack,
        THETA,
        maximize_gain=True,
        phase_noise_deg=1,
        tolerance=1e-2,
        weights=[1, 2],
        max_iterations=100,
    )
    assert result.error < result.expected_error <= 1e-2 and result.gain_db > plain.gain_db + 3
    assert result.error == pytest.approx(rfsim.evaluate(stack, THETA, result.settings, weights=[1, 2]).error)
    assert rfsim.crosscheck(stack, result.settings).passed


@pytest.mark.parametrize(
    "options",
    [
        {"method": "adam"},
        {"tolerance": -1},
        {"tolerance": np.nan},
        {"starts": 0},
        {"seed": -1},
        {"workers": 0},
        {"weights": [1]},
        {"weights": [0, 0]},
        {"resume": True},
        {"phase_noise_deg": -1},
    ],
)
def test_bad_options_are_refused_by_name(options):
    stack, _, theta = random_stack()
    with pytest.raises(rfsim.InputError, match=next(iter(options))):
        rfsim.optimize(stack, theta, **options)


def test_a_stack_that_passes_nothing_is_refused():
    dark = network(0.5 * np.eye(4))
    with pytest.raises(rfsim.InputError, match="no signal"):
        rfsim.optimize(rfsim.Stack([dark, dark], 2), np.eye(2))


@pytest.mark.parametrize(
    ("record", "target", "said"),
    [
        (Provenance(calibration="failed"), rfsim.ReceivedPower(), "calibration failed"),
        (Provenance(calibration="good", simulated=True), rfsim.ReceivedPower(), "simulated"),
        (Provenance(calibration="good", phases_unknown=True), np.eye(2), "own phase is not known"),
        (Provenance(calibration="good", phases_unknown=True), rfsim.ReceivedPower(), None),
    ],
)
def test_tuning_on_a_doubtful_calibration_warns_once(record, target, said, recwarn):
    channels = rfsim.dipole_channels(
        [rfsim.Face((2, 2))], rfsim.Face((2, 1)), sources=rfsim.Face((2, 1)), frequency="28 GHz"
    )
    for channel in channels:
        channel.comments = record.written(channel.comments)
    rfsim.optimize(rfsim.Stack(channels, 2), target, starts=2, max_iterations=2)
    assert [said in str(warning.message) for warning in recwarn] == ([True] if said else [])
