"""Workers, clusters, checkpoints and interruptions."""

import json
import os

import numpy as np
import pytest

import rfsim

from support import assert_close, random_channels, random_stack, small_dipoles

THETA = rfsim.dft([2, 2])


def assert_same_starts(a, b):
    assert len(a.starts) == len(b.starts) and a.start == b.start
    for one, other in zip(a.starts, b.starts, strict=True):
        assert_close(one.settings, other.settings, 1e-8)
        assert_close(one.history, other.history, 1e-8)


def watched_cell(folder, fatal=False):
    """A shifter that leaves a line each time a process unpacks it, and with `fatal` kills one worker."""
    parent = os.getpid()

    class Watched(rfsim.Shifter):
        def __setstate__(self, state):
            self.__dict__.update(state)
            with open(folder / "arrivals", "a") as file:
                file.write(f"{os.getpid()}\n")

        def scattering(self, values, frequency):
            if fatal and os.getpid() != parent:
                try:
                    (folder / "died").touch(exist_ok=False)
                    os._exit(1)
                except FileExistsError:
                    pass
            return super().scattering(values, frequency)

    return Watched()


def test_workers_give_the_same_starts_and_get_the_model_once(tmp_path):
    stack = small_dipoles(cells=watched_cell(tmp_path))
    assert_same_starts(
        rfsim.optimize(stack, THETA, starts=8, workers=2), rfsim.optimize(stack, THETA, starts=8)
    )
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2 and str(os.getpid()) not in arrivals


def test_a_cluster_gives_the_same_results_and_survives_a_dead_worker(tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    stack = small_dipoles(cells=watched_cell(tmp_path, fatal=True))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        result = rfsim.optimize(stack, THETA, starts=8, scheduler=cluster.scheduler_address)
        arrivals = (tmp_path / "arrivals").read_text().split()
        builds = rfsim.monte_carlo(
            stack, THETA, result.settings, phase_deg=2, draws=60, scheduler=cluster.scheduler_address
        )
    assert (tmp_path / "died").exists() and len(arrivals) == len(set(arrivals)) <= 3
    assert_same_starts(result, rfsim.optimize(stack, THETA, starts=8))
    assert_close(
        builds.errors, rfsim.monte_carlo(stack, THETA, result.settings, phase_deg=2, draws=60).errors
    )


def stop_at(start, iteration):
    def progress(event):
        if (event.start, event.iteration) == (start, iteration):
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("bits", [None, 3])
def test_an_interruption_gives_the_best_so_far(bits):
    stack = small_dipoles(cells=rfsim.Shifter(bits=bits))
    with pytest.raises(rfsim.Interrupted) as stop:
        rfsim.optimize(stack, THETA, progress=stop_at(0, 5))
    result = stop.value.result
    assert result.error == pytest.approx(rfsim.evaluate(stack, THETA, result.settings).error)
    assert result.error < result.history[0] and not result.converged


def test_resuming_runs_only_what_is_missing(tmp_path):
    stack, events = small_dipoles(), []
    with pytest.raises(rfsim.Interrupted):
        rfsim.optimize(stack, THETA, starts=4, checkpoint=tmp_path, progress=stop_at(2, 1))
    resumed = rfsim.optimize(stack, THETA, starts=4, checkpoint=tmp_path, resume=True, progress=events.append)
    assert {event.start for event in events if not event.finished} == {2, 3}
    assert_same_starts(resumed, rfsim.optimize(stack, THETA, starts=4))


def test_forgetting_to_resume_loses_nothing(tmp_path):
    stack = small_dipoles()
    with pytest.raises(rfsim.Interrupted):
        rfsim.optimize(stack, THETA, starts=4, checkpoint=tmp_path, progress=stop_at(2, 1))
    with pytest.warns(rfsim.InputWarning, match="unfinished"):
        rfsim.optimize(stack, THETA, seed=1, checkpoint=tmp_path)
    assert [path.name for path in tmp_path.glob("start-*")] == ["start-0.json"]
    kept = rfsim.optimize(stack, THETA, starts=2, checkpoint=tmp_path / "unfinished", resume=True)
    assert_same_starts(kept, rfsim.optimize(stack, THETA, starts=2))


def test_a_checkpoint_from_other_inputs_is_refused(tmp_path):
    stack, settings, theta = random_stack()
    rfsim.optimize(stack, theta, checkpoint=tmp_path, max_iterations=3)
    channels = random_channels(np.random.default_rng(0), mixed=True)
    channels[1].s[1, 7, 2] += 1e-6
    for model, target, options, cause in [
        (rfsim.Stack(channels, 2), theta, {}, "channels"),
        (stack.with_coupling("unilateral"), theta, {}, "channels"),
        (stack.at(1e9), theta, {}, "frequencies"),
        (random_stack(cells=rfsim.Shifter(bits=8))[0], theta, {}, "cells"),
        (stack, theta.conj(), {}, "target"),
        (stack, theta, {"seed": 1}, "seed was 0"),
        (stack, theta, {"weights": [1, 2]}, "weights"),
        (stack, theta, {"initial": settings}, "initial"),
    ]:
        with pytest.raises(rfsim.InputError, match=f"other inputs.*{cause}"):
            rfsim.optimize(model, target, checkpoint=tmp_path, resume=True, max_iterations=3, **options)


@pytest.mark.parametrize(
    "change", [{"error": 1e-9}, {"settings": [1, 2]}, {"history": "x"}, {"format": 2}, {"start": -1}, None]
)
def test_a_damaged_start_is_refused_by_name(tmp_path, change):
    stack, _, theta = random_stack()
    rfsim.optimize(stack, theta, checkpoint=tmp_path, max_iterations=3)
    path = tmp_path / "start-0.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change) if change else path.read_text()[:50])
    with pytest.raises(rfsim.InputError, match=r"start-0\.json"):
        rfsim.optimize(stack, theta, checkpoint=tmp_path, resume=True, max_iterations=3)
