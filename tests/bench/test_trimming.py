import numpy as np
import pytest

import rfsim

from support import CELLS, GRID, error_of, measured_states, network, noise

pytestmark = pytest.mark.filterwarnings("ignore:the model is far from")


def near(rig, phase_deg=5, **options):
    """A bench that is a few degrees off, a target, and settings tuned on the model."""
    bench = rfsim.SimulatedBench(rig.model, phase_deg=phase_deg, loss_db=0.5, **options)
    theta = noise(rig.rng, rig.model.outputs, rig.model.inputs)
    return bench, theta, rfsim.optimize(rig.model, theta, tolerance=1e-6, max_iterations=60).settings


def test_it_goes_down_to_the_noise_and_keeps_the_gain(hardware):
    rig = hardware(sizes=(2, 10, 12, 2))
    bench, theta, first = near(rig)
    result = rfsim.trim(rig.model, theta, first, bench, steps=30)
    before, after = (rfsim.evaluate(bench.truth, theta, own) for own in (first, result.settings))
    assert before.error > 3e-3 and after.error < 3e-5 and after.gain_db > before.gain_db - 1
    assert result.stopped == "noise" and result.iterations < 10 and result.converged
    errors = [error_of(one.transfer[0], theta) for one in result.measurements]
    assert result.history == pytest.approx(errors) and result.error == result.score == pytest.approx(
        min(errors)
    )
    assert (result.settings == result.measurements[np.argmin(errors)].settings).all()
    assert rfsim.trim(rig.model, theta, first, bench, tolerance=2e-3).stopped == "tolerance"


def test_a_worse_step_is_followed_by_a_shorter_one_from_the_best(hardware):
    rig = hardware(sizes=(2, 10, 12, 2))
    bench, theta, first = near(rig, noise_db=None)

    def eager(settings):
        """Hardware that moves three times as far as it is told to."""
        return bench(first + 3 * np.angle(np.exp(1j * (settings - first))))

    result = rfsim.trim(rig.model, theta, first, eager, steps=2)
    steps = [np.linalg.norm(np.angle(np.exp(1j * (one.settings - first)))) for one in result.measurements]
    assert result.history[1] > result.history[0] and steps[2] < 0.7 * steps[1]
    assert rfsim.trim(rig.model, theta, first, eager, steps=1).best == 0
    assert rfsim.trim(rig.model, theta, first, eager, steps=6).error < result.history[0] / 2


def test_gain_is_not_traded_for_error(hardware):
    rig = hardware(sizes=(2, 10, 12, 2))
    theta = noise(rig.rng, 2, 2)
    strong = rfsim.optimize(rig.model, rfsim.ReceivedPower(), max_iterations=60)
    free = rfsim.optimize(rig.model, theta, initial=strong.settings)
    result = rfsim.trim(rig.model, theta, strong.settings, rig.model.transfer, steps=2)
    assert free.gain_db < strong.gain_db - 3 and result.gain_db > strong.gain_db - 1.01
    assert result.error < 0.95 * result.history[0]


@pytest.mark.parametrize(
    "cells",
    [rfsim.Shifter(bits=6), [rfsim.Measured(measured_states(48, 352)), CELLS["limited"]], CELLS["mesh"]],
    ids=["bits", "mixed", "mesh"],
)
def test_any_cells_over_a_band(hardware, cells):
    rig = hardware(sizes=(2, 10, 12, 2), f=GRID[:1], cells=cells)
    # The second point is nearly the first, so that one set of settings can serve both.
    channels = [network(n.s * np.array([1, 0.98j])[:, None, None] ** 0.02) for n in rig.channels]
    rig.model = rfsim.Stack(channels, 2, cells=cells).with_fixed({(1, 2): 0.0})
    first, asked = rfsim.plan(rig.model, 1)[0], []
    bench, theta = rfsim.SimulatedBench(rig.model, noise_db=None, phase_deg=10), rig.model.transfer(first)[0]
    result = rfsim.trim(
        rig.model, theta, first, lambda x: asked.append(x) or bench(x), steps=1, weights=[3, 1]
    )
    assert all((rig.model.banks.checked(row) == row).all() and row[1] == 0 for row in asked)
    assert result.error == pytest.approx(
        rfsim.evaluate(bench.truth, theta, result.settings, weights=[3, 1]).error
    )
    assert result.error < result.history[0] / 2


@pytest.mark.parametrize("target", [rfsim.ReceivedPower(), rfsim.SumRate(40)], ids=["power", "rate"])
def test_targets_that_are_no_sum_of_squares(hardware, target):
    rig = hardware(sizes=(2, 6, 8, 2))
    first = rfsim.plan(rig.model, 1)[0]
    result = rfsim.trim(rig.model, target, first, rig.truth.transfer, steps=3)
    assert result.score == pytest.approx(rfsim.evaluate(rig.truth, target, result.settings).score)
    assert result.score > result.scores[0] + 2


@pytest.mark.parametrize(("fault", "raised"), [(OSError, OSError), (KeyboardInterrupt, rfsim.Interrupted)])
def test_a_failure_in_measure_loses_nothing(hardware, fault, raised):
    rig, calls = hardware(sizes=(2, 10, 12, 2)), []
    bench, theta, first = near(rig)

    def measure(settings):
        if len(calls) == 2:
            raise fault
        calls.append(bench(settings))
        return calls[-1]

    with pytest.raises(raised) as caught:
        rfsim.trim(rig.model, theta, first, measure)
    kept = caught.value.result
    assert [one.transfer.tolist() for one in kept.measurements] == [n.s[:, 2:, :2].tolist() for n in calls]
    assert kept.stopped == "interrupted" and kept.error == kept.history.min()
