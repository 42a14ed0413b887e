"""Programs written against a release keep working. Add to these pins; never take from them."""

import inspect
import typing

import numpy as np
import pytest
from pins import described, flags, found, pinned, public_names

import rfsim

from support import DATA, ROOT, measured_states, random_stack

SIGNATURES, FLAGS = pinned("signatures.json"), pinned("flags.json")


def test_every_public_name_and_flag_has_a_pin():
    unpinned = [name for name in [*public_names(), *flags()] if name not in SIGNATURES | FLAGS]
    assert unpinned == [], "run tests/pins.py"


def test_every_released_command_line_still_parses():
    now, released = flags(), {flag.split()[0] for flag in FLAGS}
    for flag, (takes, required, default) in FLAGS.items():
        assert now[flag][0] == takes and (required or now[flag][1:] == [False, default]), flag
    needed = [flag for flag in now if now[flag][1] and flag.split()[0] in released]
    assert set(needed) <= set(FLAGS), "a new flag needs a default"


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_released_call_still_binds(name):
    if (old := SIGNATURES[name]) is None:
        assert isinstance(found(name), type)
        return
    new = described(found(name))
    positional = [argument for argument in old if argument[1] != "KEYWORD_ONLY"]
    assert [a[:2] for a in new[: len(positional)]] == [a[:2] for a in positional]
    defaults = {argument[0]: argument[2] for argument in new}
    for argument, _, default in old:
        now = defaults.pop(argument)
        assert default in (None, now), argument
    assert None not in defaults.values(), "a new argument needs a default"


def types_in(hint):
    parts = hint if isinstance(hint, list) else typing.get_args(hint)
    return {kind for part in parts for kind in types_in(part)} if parts else {hint} if hint else set()


def test_every_type_in_a_public_signature_is_public():
    from matplotlib.axes import Axes

    public, hidden = [found(name) for name in public_names()], set()
    for name in (name for name, arguments in SIGNATURES.items() if arguments is not None):
        function = found(name).__init__ if inspect.isclass(found(name)) else found(name)
        for kind in types_in(list(typing.get_type_hints(function, localns={"Axes": Axes}).values())):
            if isinstance(kind, type) and kind.__module__.startswith("rfsim.") and kind not in public:
                hidden.add(f"{kind.__name__} in {name}")
    assert not hidden


def has(thing, names):
    assert [name for name in names.split() if not hasattr(thing, name)] == [], type(thing)


def test_every_released_attribute_is_there(tmp_path):
    stack, settings, theta = random_stack()
    events = []
    result = rfsim.optimize(stack, theta, max_iterations=2, progress=events.append)
    ris = rfsim.read_touchstone(DATA / "ris.s18p")
    structure = rfsim.Structure(ris, sources=1, probes=2, loads=rfsim.loads.diagonal("3-18"))
    for model in (stack, structure):
        has(model, "inputs outputs layer_sizes size frequencies z0 coupling cells gain_is_relative")
    has(stack, "channels")
    has(stack.at(1e9).impedances(settings), "z_ee z_e z_et z_re z_rt h_z")
    has(result, "settings error gain_db converged iterations history stages expected_error tradeoff")
    has(result, "starts start")
    has(events[0], "start iteration error stage finished")
    has(rfsim.Interrupted(result), "result")
    has(rfsim.evaluate(stack, theta, settings), "error gain_db frequencies errors gains_db achieved")
    has(rfsim.crosscheck(stack, settings), "difference passed where solvers frequencies pairs")
    builds = rfsim.monte_carlo(stack, theta, settings, phase_deg=1, draws=2)
    has(builds, "errors gains_db median percentile yield_fraction sensitivities")
    has(builds.sensitivities[0], "layer element error_per_deg2")
    has(rfsim.power_budget(stack, settings)[0], "part incident reflected lost passed")
    has(rfsim.Target(theta), "theta excitations filter scale")
    has(rfsim.Measured(measured_states()), "names controls ports parts unit cyclic limits states")
    has(rfsim.Face((2, 2)), "shape pitch distance size positions")
    has(rfsim.check_network(ris), "problems passed passive reciprocal")
    has(rfsim.repair_network(ris, passive=True), "network largest_change relative_change")
    has(rfsim.compare_networks(ris, ris), "plot passed difference")
    path = ROOT / "tests" / "released" / "format-1" / "power.toml"
    has(rfsim.load_design(path), "model wideband target weights face")
    has(rfsim.sweep(path, {"optimize.starts": [1]}, out=tmp_path)[0], "values design result builds")
    has(rfsim, "CrossCheck Evaluation MonteCarlo Result Progress")
    assert issubclass(rfsim.InputError, ValueError) and issubclass(rfsim.InputWarning, UserWarning)
    assert issubclass(rfsim.Interrupted, KeyboardInterrupt)


def test_error_keeps_its_meaning_for_received_power():
    stack, settings, _ = random_stack()
    target, events = rfsim.ReceivedPower(), []

    def missed(values):
        return 1 - np.mean(abs(stack.transfer(values)) ** 2) * stack.outputs

    result = rfsim.optimize(stack, target, max_iterations=3, progress=events.append)
    for error in (result.error, result.history[-1], events[-1].error):
        assert error == pytest.approx(missed(result.settings), abs=1e-12)
    builds = rfsim.monte_carlo(stack, target, settings, draws=1, limit=missed(settings) + 1e-9)
    assert builds.yield_fraction == 1
    value, _ = rfsim.value_and_gradient(stack, target, settings)
    for error in (rfsim.evaluate(stack, target, settings).error, builds.median, value):
        assert error == pytest.approx(missed(settings), abs=1e-12)


@pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
def test_every_released_attribute_of_the_bench_is_there():
    stack, settings, theta = random_stack(sizes=(2, 3, 2))
    bench, rows = rfsim.SimulatedBench(stack), rfsim.plan(stack, 16)
    has(bench, "truth stuck")
    fit = rfsim.calibrate(stack, rows, [bench(row) for row in rows])
    has(fit, "model mismatch_before mismatch_after problem rungs stuck left_out held_out factors")
    has(fit, "magnitudes compared passed rung")
    has(fit.rungs[0], "name unknowns mismatch taken")
    trimmed = rfsim.trim(fit.model, theta, settings, bench, steps=1)
    has(trimmed, "settings error gain_db converged history stages scores score measurements best stopped")
    has(trimmed, "holds_floor")
    has(trimmed.measurements[0], "settings transfer")
    assert isinstance(fit, rfsim.Calibration) and isinstance(trimmed, rfsim.Trim)
    assert isinstance(trimmed, rfsim.Result)


def test_every_released_attribute_of_beams_is_there():
    horn, face = rfsim.Horn("0.2 m", 15), rfsim.Face((4, 4), ("30 mm", "30 mm"))
    surface = rfsim.Surface(
        rfsim.floquet_channels([face], frequency="5 GHz", sources=[horn], reflecting=True)
    )
    has(surface, "inputs outputs layer_sizes size frequencies z0 coupling cells gain_is_relative")
    has(horn, "distance gain_dbi azimuth_deg elevation_deg")
    result = rfsim.optimize(surface, rfsim.Beam(10))
    has(result, "score rate holds_floor holds_limits")
    pattern = rfsim.pattern(surface, result.settings)
    has(pattern, "frequency azimuth_deg elevation_deg gain_dbi phase_deg peak_gain_dbi beamwidth_deg")
    has(pattern, "peak_azimuth_deg peak_elevation_deg elevation_beamwidth_deg sidelobe_db")
