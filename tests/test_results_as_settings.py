"""Whatever takes settings also takes a `Result`, and gives the same."""

import numpy as np
import pytest
from pins import pinned

import rfsim

from support import DATA, random_stack

pytestmark = pytest.mark.filterwarnings("ignore::rfsim.InputWarning")


def written(model, settings, path):
    rfsim.write_settings(model, settings, path)
    return path.read_text()


def calls(folder):
    """For each public name that takes settings: a model, a target, and a call that gives numbers."""
    stack, _, theta = random_stack(sizes=(4, 3, 2), f=[1e9])
    ris = rfsim.read_touchstone(DATA / "ris.s18p")
    room = rfsim.Structure(ris, sources=1, probes=2, loads=rfsim.loads.diagonal("3-18")).at(ris.f[0])
    face, horn = rfsim.Face((4, 4), ("30 mm", "30 mm")), rfsim.Horn("0.2 m", 15)
    surface = rfsim.Surface(
        rfsim.floquet_channels([face], frequency="5 GHz", sources=[horn], reflecting=True)
    )
    on_stack = {
        "evaluate": lambda s: rfsim.evaluate(stack, theta, s).error,
        "value_and_gradient": lambda s: rfsim.value_and_gradient(stack, theta, s)[1],
        "residual_and_jacobian": lambda s: rfsim.residual_and_jacobian(stack, theta, s)[1],
        "optimize": lambda s: rfsim.optimize(stack, theta, initial=s, max_iterations=1).settings,
        "crosscheck": lambda s: rfsim.crosscheck(stack, s).difference,
        "monte_carlo": lambda s: rfsim.monte_carlo(stack, theta, s, phase_deg=3, draws=2).errors,
        "power_budget": lambda s: rfsim.power_budget(stack, s)[-1].passed,
        "probe_response": lambda s: rfsim.probe_response(stack, s, rfsim.Face((2, 2)), 0.1, 0.2),
        "write_settings": lambda s: written(stack, s, folder / "settings.csv"),
        "trim": lambda s: rfsim.trim(stack, theta, s, stack.transfer, steps=0).settings,
        "SimulatedBench": lambda s: rfsim.SimulatedBench(stack)(s).s,
        "plots.stack": lambda s: len(rfsim.plots.stack(stack, s).get_children()),
        "Stack.transfer": stack.transfer,
        "Stack.nearest": stack.nearest,
        "Stack.network": lambda s: stack.network(s).s,
        "Stack.layer": lambda s: stack.layer(1, s).s,
        "Stack.impedances": lambda s: stack.impedances(s).z_e,
    }
    yield stack, theta, on_stack
    yield room, rfsim.ReceivedPower(), {"Structure.h_z": room.h_z}
    yield surface, rfsim.Beam(10), {"pattern": lambda s: rfsim.pattern(surface, s).at(10)}


def test_a_result_stands_for_its_settings(tmp_path):
    for model, target, own in calls(tmp_path):
        result = rfsim.optimize(model, target, max_iterations=2)
        for name, call in own.items():
            assert name in pinned("signatures.json")
            np.testing.assert_array_equal(call(result), call(result.settings), name)


def test_a_list_of_results_stands_for_a_plan():
    stack, _, theta = random_stack(sizes=(2, 2, 2), f=[1e9])
    results = [rfsim.optimize(stack, theta, max_iterations=1, seed=seed) for seed in range(12)]
    measured = [stack.transfer(result) for result in results]
    assert rfsim.calibrate(stack, results, measured).mismatch_before < 1e-20


def test_a_result_is_not_drawn_as_degrees():
    stack, _, theta = random_stack()
    with pytest.raises(rfsim.InputError, match=r"plots\.stack"):
        rfsim.plots.phase_map(rfsim.optimize(stack, theta, max_iterations=1))
