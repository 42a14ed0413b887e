"""Conversions against scikit-rf and closed forms."""

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from rfsim.errors import InputError
from rfsim.networks.convert import make_network, renormalized, s_to_z, validated, z_to_s
from rfsim.networks.frequency import format_frequency, parse_frequency


def test_s_and_z(lossy):
    network = lossy(5, z0=75)
    assert_allclose(s_to_z(network.s, 75), network.z)
    assert_allclose(z_to_s(network.z[0], 75), network.s[0])


@pytest.mark.parametrize("phase", [0, np.pi])
def test_a_through_has_no_z_matrix(phase):
    with pytest.raises(InputError, match="does not exist"):
        s_to_z(np.exp(1j * phase) * np.array([[0, 1], [1, 0]]), 50)


@pytest.mark.parametrize("s_def", ["power", "pseudo", "traveling"])
def test_renormalising_keeps_the_z_matrix(s_def, lossy):
    z0 = np.array([40 + 9j, 60 - 20j, 377]) * np.linspace(1, 2, 4)[:, None]
    network = lossy(3, z0=z0, s_def=s_def)
    network.name, network.port_names, network.comments = "n", list("abc"), "c"
    result = renormalized(network, 50)
    assert_allclose(result.s, skrf.network.z2s(network.z, 50), atol=1e-12)
    assert (result.name, result.port_names, result.comments) == ("n", list("abc"), "c")
    assert renormalized(result, 50) is result


def test_an_impedance_step_renormalises_to_a_through():
    t = 2 * np.sqrt(50 * 75) / 125
    step = make_network([1e9, 2e9], [[[0.2, t], [t, -0.2]]] * 2, [50, 75])
    assert_allclose(renormalized(step, 30).s[1], [[0, 1], [1, 0]], atol=1e-15)


@pytest.mark.filterwarnings("ignore:Frequency values are not")
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "a.s2p", "must be a skrf.Network"),
        (skrf.Network, "no frequency points"),
        (lambda: make_network([1], [np.nan]), r"S\[1,1\] at 1 Hz"),
        (lambda: make_network([2, 1], [0, 0]), "must increase"),
        (lambda: make_network([1], [0], 0), "reference impedance of port 1"),
        (lambda: make_network([1], [0], 50j), "reference impedance of port 1"),
    ],
)
def test_validated_names_the_label_and_the_cause(make, cause):
    with pytest.raises(InputError, match=f"feed.*{cause}"):
        validated(make(), "feed")


@pytest.mark.parametrize("value", ["5.8 GHz", "5,8ghz", " 5800\u00a0MHz ", "5.8e9", 5.8e9, 5_800_000_000])
def test_frequency(value):
    assert parse_frequency(value) == 5.8e9
    assert format_frequency(parse_frequency(value)) == "5.8 GHz"


@pytest.mark.parametrize("value", ["5,800 MHz", "28 G", "", "-1 GHz", "nan", np.nan, True, None, 10**400])
def test_bad_frequency(value):
    with pytest.raises(InputError, match="band"):
        parse_frequency(value, "band")
