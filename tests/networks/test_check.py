"""Checks, repairs and comparisons, on networks with a planted fault."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rfsim.errors import InputError, InputWarning
from rfsim.networks.check import check_network
from rfsim.networks.compare import compare_networks
from rfsim.networks.convert import make_network
from rfsim.networks.repair import repair_network
from rfsim.networks.touchstone.reader import read_touchstone


@pytest.mark.parametrize("name", ["feed.s72p", "gap.s128p", "probes.s72p"])
def test_six_digit_full_wave_data_passes(name):
    result = check_network(read_touchstone(Path(__file__).parents[2] / "touchstone" / name))
    assert result.passed and json.loads(json.dumps(result.to_dict()))["band_hz"] == [27.8e9, 28.2e9]


def test_the_worst_frequency_and_ports():
    s = np.zeros((3, 3, 3))
    s[:, range(3), range(3)] = 0.1
    s[1, 2, 0] = 2
    result = check_network(make_network([1e9, 2e9, 3e9], s))
    assert result.gain.value == pytest.approx(np.linalg.norm(s[1], 2))
    assert (result.gain.frequency_hz, result.gain.ports) == (2e9, (1,))
    assert (result.asymmetry.value, result.asymmetry.ports) == (2, (1, 3))
    assert len(result.problems) == 2 and not result.one_path
    assert check_network(make_network([1e9, 2e9, 3e9], s), tolerance=2).passed


def test_a_passive_load_may_reflect_more_than_1_at_a_complex_impedance():
    load, z0 = 1 - 50j, 50 + 50j
    network = make_network([1e9], [(load - z0) / (load + z0)], z0, s_def="traveling")
    assert abs(network.s).max() > 2 and check_network(network).passed


@pytest.mark.parametrize("top", [1.0, 1.00011, 1.5])
def test_a_large_network_with_one_gain_just_above_many_near_1(top):
    rng = np.random.default_rng(1)
    left, right = np.linalg.qr(rng.normal(size=(2, 300, 600)).view(complex))[0]
    gains = np.append(top, 1.00009 - np.linspace(0, 1, 299) ** 3)
    result = check_network(make_network([1e9], left * gains @ right))
    assert result.passive == (top == 1.0)
    assert result.gain.value == pytest.approx(gains.max(), abs=1e-3)
    if top == 1.5:
        assert abs(right[0]).argmax() + 1 in result.gain.ports


def test_one_path_is_named_and_never_averaged(lossy):
    network = lossy(2)
    network.s[:, :, 1] = 0
    result = check_network(network)
    assert result.one_path and "S12 and S22" in result.problems[0] and len(result.problems) == 1
    with pytest.warns(InputWarning, match="unmeasured reflection"):
        repaired = repair_network(network, reciprocal=True).network
    assert (repaired.s[:, 0, 1] == network.s[:, 1, 0]).all()


def test_repair_moves_no_further_than_the_excess_gain(lossy):
    network = lossy(4)
    network.s[2] *= 2
    repair = repair_network(network, passive=True)
    excess = np.maximum(np.linalg.svd(network.s[2], compute_uv=False) - 1, 0)
    assert repair.relative_change == pytest.approx(np.linalg.norm(excess) / np.linalg.norm(network.s))
    assert repair.largest_change.frequency_hz == 3e9 and (repair.network.s[0] == network.s[0]).all()
    assert check_network(repair.network, tolerance=1e-12).passive
    assert check_network(
        repair_network(network, passive=True, reciprocal=True).network, tolerance=1e-12
    ).passed


def test_comparison_finds_the_entry_and_the_block(lossy):
    from matplotlib.figure import Figure

    a, b = lossy(5), lossy(5)
    b.s[2, 4, 1] += 0.01
    b.renormalize(75)
    b.name = r"$\bad$"
    result = compare_networks(a, b, split=2)
    assert not result.passed and result.difference == pytest.approx(0.01)
    assert (result.worst[0].ports, result.worst[0].frequency_hz) == ((5, 2), 3e9)
    assert_allclose([block.largest for block in result.blocks], [0, 0, 0.01, 0], atol=1e-12)
    assert result.blocks[2].relative == pytest.approx(0.01 / np.linalg.norm(a.s[:, 2:, :2]), rel=0.01)
    assert json.loads(json.dumps(result.to_dict()))["blocks"][2]["name"] == "S21"
    assert len(result.plot(Figure().add_subplot()).lines) == 5


def test_comparison_uses_the_shared_band(lossy):
    with pytest.warns(InputWarning, match="shared band"):
        assert compare_networks(lossy(2), lossy(2)[1:]).passed
    with pytest.raises(InputError, match="2 ports, but B has 3"):
        compare_networks(lossy(2), lossy(3))


@pytest.mark.parametrize(("ports", "names"), [(2, "S12, S21"), (3, "S[1,2], S[2,1]")])
def test_a_transmission_below_the_tolerance_does_not_agree_in_silence(ports, names):
    def link(through):
        s = 0.2 * np.eye(ports)
        s[0, 1] = s[1, 0] = through
        return make_network([28e9], s[None])

    result = compare_networks(link(5e-3), link(1e-7), tolerance=1e-2)
    assert result.passed and f"for {names}, where the networks differ by up to 100 %" in result.caution
    assert compare_networks(link(5e-3), link(5.1e-3), tolerance=1e-2).caution is None
    assert compare_networks(link(0), link(1e-15), tolerance=1e-2).caution is None


def test_an_analysers_asymmetry_is_stated_but_does_not_fail():
    def sweep(through, back):
        return make_network([5e9], np.array([[[0.05j, back], [through, 0.05j]]]))

    for through, back in ((0.8, 0.8 + 1.4e-4), (0.8, 0.804), (1e-4, 3e-4j), (0.9985, 1.002)):
        result = check_network(sweep(through, back))
        assert result.passed and result.noise == result.asymmetry.value == pytest.approx(abs(through - back))
        assert not check_network(sweep(through, back), tolerance=1e-5).passed
    # An isolator, a stack's weak one-way transmission, and a solver's small gain are no noise.
    for through, back in ((0.8, 0.7), (5e-3, 1e-5), (3e-4, 0), (1.002, 1.002)):
        assert not check_network(sweep(through, back)).passed


@pytest.mark.parametrize(
    ("s", "undriven"),
    [
        ([[0.1, 1], [0.8, 1]], (2,)),
        ([[0.1, 1e-10], [0.8, 1e-50]], (2,)),
        ([[0, 1], [1, 0]], ()),
        ([[1, 0], [0, 1]], ()),
        ([[0.01, 1], [1, 0.01]], ()),
    ],
)
def test_what_counts_as_not_measured(s, undriven):
    assert check_network(make_network([1e9], np.array([s]))).undriven_ports == undriven
