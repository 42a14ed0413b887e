import pickle

import numpy as np
import pytest
import skrf

import rfsim
from rfsim.models.cores import chain

from support import (
    CELLS,
    GRID,
    assert_close,
    cascade,
    network,
    random_channels,
    random_network,
    random_stack,
    shifter_layer,
)


@pytest.mark.parametrize("sizes", [(2, 4, 6, 3), (3, 5, 2), (2, 3, 7, 2, 5, 4)])
def test_equals_plain_scikit_rf_on_mixed_impedances(sizes):
    rng = np.random.default_rng(0)
    channels = random_channels(rng, sizes, mixed=True)
    stack = rfsim.Stack(channels, sizes[0])
    settings = rng.uniform(0, 7, stack.size)
    layers = [network(shifter_layer(own)) for own in np.split(settings, np.cumsum(sizes[1:-2], dtype=int))]
    expected = cascade(channels, layers, sizes[0]).s
    assert_close(stack.network(settings).s, expected)
    assert_close(stack.transfer(settings), expected[:, sizes[0] :, : sizes[0]])


@pytest.mark.parametrize("name", CELLS)
def test_exported_layers_and_channels_cascade_to_the_network(name, tmp_path):
    stack, settings, _ = random_stack(cells=CELLS[name])
    parts = [*stack.channels, stack.layer(1, settings), stack.layer(2, settings)]
    for i, part in enumerate(parts):
        path = tmp_path / f"{i}.s{part.nports}p"
        rfsim.write_touchstone(part, path)
        parts[i] = skrf.Network(str(path))
    assert_close(cascade(parts[:3], parts[3:], 2).s, stack.network(settings).s)


def test_another_reference_impedance():
    stack, settings, _ = random_stack(z0=75.0)
    channels = random_channels(np.random.default_rng(0), mixed=True)
    layers = [network(shifter_layer(own), z0=75.0) for own in np.split(settings, [4])]
    expected = cascade(channels, layers, 2)
    expected.renormalize(75)
    assert_close(stack.network(settings).s, expected.s)


@pytest.mark.parametrize("coupling", ["unilateral", "ideal"])
def test_couplings_change_z_as_the_paper_says(coupling):
    full, settings, _ = random_stack(cells=CELLS["mismatched"])
    changed = []
    for channel, near in zip(full.channels, (2, 4, 6), strict=True):
        z = channel.z
        z[:, :near, near:] = 0
        if coupling == "ideal":
            z[:, :near, :near], z[:, near:, near:] = 50 * np.eye(near), 50 * np.eye(channel.nports - near)
        changed.append(network(skrf.network.z2s(z, 50)))
    expected = cascade(changed, [full.layer(q, settings) for q in (1, 2)], 2)
    assert_close(full.with_coupling(coupling).network(settings).s, expected.s)
    assert_close(
        full.with_coupling(coupling).with_coupling("full").transfer(settings), full.transfer(settings)
    )


def test_the_papers_h_z_is_half_the_transfer():
    ends = rfsim.Face((2, 2))
    stack = rfsim.Stack(rfsim.dipole_channels([ends, rfsim.Face((5, 2))], ends, frequency="28 GHz"), 4)
    settings = np.random.default_rng(0).uniform(0.2, 3, stack.size)
    system = stack.impedances(settings)
    assert_close(2 * system.h_z(), stack.transfer(settings)[0])
    assert system.faces == (4, 4, 10, 10)
    assert not system.z_ee[:4, 4:].any() and system.z_ee[4:8, 8:18].all()
    assert system.z_e[0, 4] == pytest.approx(50j / np.sin(settings[0]))
    assert stack.gain_is_relative


@pytest.mark.parametrize("phase", [0, np.pi, 2 * np.pi])
def test_a_missing_z_matrix_names_the_cell(phase):
    stack, settings, _ = random_stack()
    settings[6] = phase
    with pytest.raises(rfsim.InputError, match="layer 2, cell 3 has no Z matrix"):
        stack.at(1e9).impedances(settings)


def test_differing_grids_are_interpolated_within_the_shared_band():
    def line(f):
        return network(np.exp(-2j * np.pi * f * 1e-10)[:, None, None] * np.array([[0, 1], [1, 0]]), f)

    with pytest.warns(rfsim.InputWarning, match="grids differ"):
        stack = rfsim.Stack([line(np.linspace(1e9, 3e9, 21)), line(np.linspace(1.55e9, 4e9, 15))], 1)
    assert stack.frequencies[[0, -1]].tolist() == [1.55e9, 3e9]
    assert_close(stack.transfer([0.3])[:, 0, 0], np.exp(0.3j - 4j * np.pi * stack.frequencies * 1e-10), 1e-6)
    with pytest.warns(rfsim.InputWarning, match="interpolating"):
        assert stack.within("2.01 GHz", "2.1 GHz").frequencies[[0, -1]] == pytest.approx([2.01e9, 2.1e9])
    with pytest.raises(rfsim.InputError, match="extrapolate"):
        stack.at("3.2 GHz")


def test_a_stack_never_changes():
    channels = random_channels(np.random.default_rng(0))
    stack = rfsim.Stack(channels, 2)
    before = stack.transfer(np.ones(10))
    channels[1].s[:] = 0
    stack.channels[0].s[:] = 0
    assert np.array_equal(pickle.loads(pickle.dumps(stack)).transfer(np.ones(10)), before)
    with pytest.raises(AttributeError):
        stack.inputs = 3


def test_frequencies_past_the_memory_for_prepared_channels(monkeypatch):
    stack, settings, _ = random_stack()
    expected = stack.network(settings).s
    monkeypatch.setattr(chain, "KEPT_BYTES", 1)
    stack = random_stack()[0]
    assert_close(stack.network(settings).s, expected)
    assert 0 in stack._cache.cores and 1 not in stack._cache.cores


@pytest.mark.parametrize("phase", [0.0, np.pi])
def test_a_singular_loop_is_refused(phase):
    mirror = network(np.eye(2), name="mirror.s2p")
    with pytest.raises(rfsim.InputError, match=r"1 GHz: singular loop.*mirror\.s2p"):
        rfsim.Stack([mirror, mirror], 1).transfer([phase])


def test_bad_stacks_are_refused():
    rng = np.random.default_rng(0)
    good, nan = random_channels(rng), random_network(rng, 10, name="gap")
    nan.s[1, 2, 3] = np.nan
    for channels, inputs, options, cause in [
        (good[:1], 2, {}, "two or more"),
        ([good[0], "gap.s10p"], 2, {}, "channel 2 must be a skrf.Network"),
        (good, 6, {}, "do not chain: channel 1"),
        ([good[0], good[1], random_network(rng, 5, name="probes")], 2, {}, "do not chain: probes"),
        ([good[0], nan, good[2]], 2, {}, r"gap: S\[3,4\].*NaN"),
        ([good[0], random_network(rng, 10, 3 * GRID), good[2]], 2, {}, "no shared frequency band"),
        (good, 2, {"coupling": "none"}, "coupling"),
        (good, 2, {"cells": [rfsim.Shifter()]}, "2 layers"),
        (good, 2, {"cells": rfsim.Mesh(4)}, "layer 2: 8-port cells"),
        (good, 2, {"cells": rfsim.Reflector()}, "layer 1: 1-port cells"),
    ]:
        with pytest.raises(rfsim.InputError, match=cause):
            rfsim.Stack(channels, inputs, **options)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (np.zeros(9), r"10 \(4 \+ 6\), not 9"),
        (np.zeros((2, 5)), "flat"),
        ([np.nan] * 10, "NaN"),
        ([1j] * 10, "real"),
        ([0.1] * 10, "states"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(rfsim.InputError, match=cause):
        random_stack(cells=rfsim.Shifter(bits=2))[0].transfer(settings)


def test_reordered_frequencies_are_announced():
    with pytest.warns(rfsim.InputWarning, match="rising order"):
        assert random_stack()[0].at([1.1e9, 1e9]).frequencies.tolist() == [1e9, 1.1e9]


def test_mistaken_arguments_are_input_errors():
    stack, settings, theta = random_stack()
    for mistake in (
        lambda: rfsim.crosscheck("design.toml", settings),
        lambda: rfsim.power_budget(stack.channels, settings),
        lambda: rfsim.read_settings("settings.csv", stack),
        lambda: rfsim.optimize(stack, theta, progress="yes"),
        lambda: rfsim.load_design("design.toml", ["cells.bits=2"]),
        lambda: rfsim.Stack(stack.channels, 2, cells=rfsim.Shifter),
        lambda: rfsim.Stack(stack.channels, 2, cells="states/*.s2p"),
        lambda: rfsim.plots.matrix(stack.transfer(settings)),
        lambda: rfsim.plots.impedance(stack.at(1e9).impedances(settings)),
    ):
        with pytest.raises(rfsim.InputError):
            mistake()


def test_a_remembered_solution_serves_only_its_own_settings():
    stack, settings, _ = random_stack()
    twin = stack.at(1e9).remembering()
    for values in (settings, settings, settings + np.eye(10)[9] * 1e-9, settings):
        assert np.array_equal(twin.transfer(values), stack.transfer(values)[:1])
    assert np.array_equal(stack.remembering().transfer(settings), stack.transfer(settings))
