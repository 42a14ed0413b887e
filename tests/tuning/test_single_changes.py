"""Where a result says "a local optimum", no change of one setting does better. Whole solves are the judge."""

import json

import numpy as np
import pytest

import rfsim
from rfsim.tuning.discrete import low_rank
from rfsim.tuning.draws import with_phase_noise
from rfsim.tuning.objective import Objective

from support import CELLS, ROOT, command, measured_states, random_stack

FAULT = ROOT / "tests" / "faults" / "false_maximum"
SIZES = (2, 5, 4, 2)


def single_changes(model, settings):
    for bank, span in zip(model.banks, model.banks.spans, strict=True):
        cell = bank.cell
        for k in range(span.start, span.stop):
            values = cell.states
            if values is None:
                values = (
                    np.linspace(*cell.limits, 16) if cell.limits else settings[k] + np.arange(8) * np.pi / 4
                )
            for value in values:
                yield model.nearest(np.where(np.arange(model.size) == k, value, settings))


def best_rival(model, target, settings):
    return min(rfsim.evaluate(model, target, s).error for s in single_changes(model, settings))


def test_the_sum_rate_of_one_bit_layers_is_a_maximum(tmp_path, no_plots):
    done = command("run", FAULT / "d.toml", "--out", tmp_path)
    design = rfsim.load_design(FAULT / "d.toml")
    rate = json.loads((tmp_path / "summary.json").read_text())["rate"]
    assert "(a local optimum)" in done.stdout
    settings = rfsim.read_settings(design.model, tmp_path / "settings.csv")
    assert -best_rival(design.model, design.target, settings) <= rate + 1e-9


def crosstalk(h):
    return abs(h[0, 1]) ** 2 - abs(h[0, 0]) ** 2, 2 * h * [[-1, 1], [0, 0]]


@pytest.mark.parametrize(
    ("target", "cells"),
    [
        (rfsim.SumRate(40), rfsim.Shifter(bits=3)),
        (rfsim.SumRate(30, powers="tuned"), rfsim.Shifter(bits=1)),
        (rfsim.Capacity(30), rfsim.Measured(measured_states())),
        (rfsim.ReceivedPower(), [rfsim.Shifter(bits=2), CELLS["mismatched"]]),
        (rfsim.SumRate(50), CELLS["limited"]),
        (rfsim.SumRate(50), CELLS["own"]),
        (rfsim.Loss(crosstalk), rfsim.Shifter(bits=2)),
    ],
)
def test_no_change_of_one_setting_beats_a_converged_result(target, cells):
    stack = random_stack(3, SIZES, cells=cells)[0].at(1e9)
    result = rfsim.optimize(stack, target)
    assert result.converged
    assert best_rival(stack, target, result.settings) >= result.error - 1e-5 * abs(result.error)


def test_with_ties_fixed_cells_a_band_and_a_floor():
    stack = random_stack(2, (2, 6, 6, 2), cells=rfsim.Shifter(bits=2))[0]
    stack = stack.with_ties({1: [0, 0, 1, 2, 2, 2]}).with_fixed({(1, 5): 0.0, (2, 2): np.pi})
    target = rfsim.SumRate(30)

    def return_loss(settings):
        return -stack.network(settings).s_db[:, [0, 1], [0, 1]].max()

    floor = return_loss(rfsim.optimize(stack, target).settings) + 0.1
    result = rfsim.optimize(stack, target, return_loss_db=floor)
    allowed = [s for s in single_changes(stack, result.settings) if return_loss(s) >= floor]
    assert result.converged and len(allowed) > stack.size
    assert max(rfsim.evaluate(stack, target, s).rate for s in allowed) <= result.rate + 1e-9


def test_under_phase_noise_the_maximum_is_that_of_the_mean():
    stack, target = random_stack(2, (2, 4, 2), cells=rfsim.Shifter(bits=2))[0].at(1e9), rfsim.SumRate(50)
    result = rfsim.optimize(stack, target, phase_noise_deg=20)
    noisy = with_phase_noise(Objective.of(stack, target), 20, seed=0)
    best = max(noisy.at(s).score for s in single_changes(stack, result.settings))
    assert result.converged and best == pytest.approx(noisy.at(result.settings).score)
    assert result.optimum_in_words == "a local optimum of the mean under phase noise"


def test_a_warm_start_that_is_kept_is_checked_too():
    stack, target = random_stack(4, SIZES, cells=rfsim.Shifter(bits=2))[0].at(1e9), rfsim.SumRate(40)
    best = rfsim.optimize(stack, target, starts=3)
    for initial in list(single_changes(stack, best.settings))[::9]:
        result = rfsim.optimize(stack, target, initial=initial, max_iterations=1)
        assert result.converged and best_rival(stack, target, result.settings) >= result.error - 1e-9


def test_what_could_not_be_checked_is_not_claimed(monkeypatch, tmp_path):
    monkeypatch.setattr(low_rank, "MOST_ENTRIES", 70)
    stack = random_stack(3, SIZES, cells=rfsim.Shifter(bits=2))[0].at(1e9)
    for resume in (False, True):
        result = rfsim.optimize(stack, rfsim.ReceivedPower(), checkpoint=tmp_path, resume=resume)
        assert result.unchecked and not result.converged and "too large to try" in result.optimum_in_words


@pytest.mark.parametrize("flipped", [False, True])
def test_an_older_checkpoints_claim_is_checked(tmp_path, flipped):
    stack, target = random_stack(3, SIZES, cells=rfsim.Shifter(bits=1))[0].at(1e9), rfsim.SumRate(30)
    settings = rfsim.optimize(stack, target, checkpoint=tmp_path).settings
    (path,) = tmp_path.glob("start*.json")
    content = json.loads(path.read_text())
    del content["unchecked"]
    settings[0] = np.pi - settings[0] if flipped else settings[0]
    content.update(settings=settings.tolist(), error=rfsim.evaluate(stack, target, settings).error)
    path.write_text(json.dumps(content))
    assert rfsim.optimize(stack, target, checkpoint=tmp_path, resume=True).converged != flipped
