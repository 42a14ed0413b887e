"""The balance of power names each mistake, and is silent on a correct set."""

import numpy as np
import pytest
import skrf

import rfsim
from rfsim.patterns.balance import balances, check_balance

from far_fields import HZ, LIGHT, ShortDipoles, sphere, sphere_axes, write_ffs, write_set
from support import ROOT

CST = ROOT.parent / "shared" / "public" / "patterns" / "cst_ffs_11port"


def check(files, network, **options):
    patterns, ports = rfsim.read_patterns(files, **options).of(network)
    check_balance(patterns, network, ports)
    return balances(patterns, network, ports)[0]


@pytest.fixture(scope="module", params=["dipoles", "cst"])
def antenna(request):
    """A network, its frequency, its ports' fields on a 12° sphere, and roughly where its ports are."""
    if request.param == "dipoles":
        dipoles = ShortDipoles(11, size=0.05)
        return dipoles.network(), HZ, dipoles.sampled(12), dipoles.places
    if not CST.is_dir():
        pytest.skip("the public far-field files are absent")
    tables = [np.loadtxt(CST / f"farfield_source_(f=5)_[{port}].ffs", skiprows=31) for port in range(1, 12)]
    volts = np.array(tables)[..., 2:].copy().view(complex).reshape(11, 61, 31, 2).swapaxes(1, 2)[:, ::2, ::2]
    places = np.outer(np.linspace(-0.041, 0.041, 11), [1, 0, 0])
    return skrf.Network(CST / "MWS-run-0001.s11p"), 5e9, volts * np.sqrt(4 * np.pi / 376.73), places


def moved(fields, hz, places):
    radial = sphere_axes(*np.meshgrid(*sphere(12), indexing="ij"))[0]
    return fields * np.exp(-2j * np.pi * hz / LIGHT * np.moveaxis(radial @ places.T, -1, 0))[..., None]


MISTAKES = {
    "time": (lambda f, *_: f.conj(), "sign of time"),
    "sorted as text": (
        lambda f, *_: f[[0, 9, 10, *range(1, 9)]],
        r"order of the files: they fit with port_\[4\]\.ffd on port 2",
    ),
    "two swapped": (
        lambda f, *_: f[[0, 1, 2, 3, 5, 4, *range(6, 11)]],
        r"order.*\[6\]\.ffd on port 5, port_\[5\]\.ffd on port 6$",
    ),
    "reversed": (lambda f, *_: f[::-1], "order of the files"),
    "own origins": (moved, "likely cause is the origin"),
    "twice the power": (lambda f, *_: f * np.sqrt(2), "likely cause is the power"),
    "half the power": (lambda f, *_: f / np.sqrt(2), "likely cause is the power"),
    "a hundredth": (lambda f, *_: f / 10, r"likely cause is the power.*about 0\.0[01]\d* W"),
    "one file's power": (lambda f, *_: f * np.r_[1, 2, [1] * 9][:, None, None, None], r"power of port_\[2\]"),
    "polarity": (
        lambda f, *_: f * np.r_[1, -1, [1] * 9][:, None, None, None],
        r"sign of port_\[2\]\.ffd reversed",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_mistake_is_named(mistake, antenna, tmp_path):
    (network, hz, fields, places), (change, cause) = antenna, MISTAKES[mistake]
    with pytest.warns(rfsim.InputWarning, match=cause):
        check(write_set(tmp_path, change(fields, hz, places), hz), network)


def test_a_correct_set_gives_no_warning(antenna, tmp_path):
    network, hz, fields, _ = antenna
    assert 0 < check(write_set(tmp_path, fields, hz), network).least_loss < 0.04


@pytest.mark.parametrize("s_def", ["power", "pseudo", "traveling"])
def test_a_lossless_antenna_balances_exactly_at_any_impedances(s_def, tmp_path):
    dipoles, z0 = ShortDipoles(4, loss=0), np.array([30, 75 + 20j, 50, 100 - 35j])
    network = dipoles.network(z0=z0)
    network.renormalize(network.z0, s_def)
    # A wave of 1 comes from a source of 2·√Re(z0) volts, 2·|z0|/√Re(z0) or 2·√z0.
    drive = {"power": 1 + 0 * z0, "pseudo": abs(z0) / z0.real, "traveling": np.sqrt(z0 / z0.real)}[s_def]
    found = check(write_set(tmp_path, dipoles.sampled(loads=z0) * drive[:, None, None, None]), network)
    assert abs(found.least_loss) < 1e-5 and found.efficiencies == pytest.approx(1, abs=1e-5)


def test_a_lossy_antenna_is_believed_if_its_solver_states_the_loss(tmp_path):
    dipoles = ShortDipoles(1, loss=240)
    accepted = 0.5 * (1 - abs(dipoles.network().s[0, 0, 0]) ** 2)
    files = write_set(tmp_path, dipoles.sampled(), write=write_ffs, stated=(accepted / 5, accepted))
    assert check(files, dipoles.network()).efficiencies == pytest.approx(0.2, abs=1e-5)
    with pytest.warns(rfsim.InputWarning, match="more than 20 % .* Unless the antenna is that lossy"):
        check(write_set(tmp_path, dipoles.sampled()), dipoles.network())


def test_positions_that_are_applied_twice(tmp_path):
    dipoles = ShortDipoles(6)
    write_set(tmp_path, dipoles.sampled())
    listing = [f"p{k} port_[{k}] {x} {y} {z}" for k, (x, y, z) in enumerate(dipoles.places, 1)]
    (tmp_path / "list.txt").write_text("\n".join(["Source Name  File Name  X  Y  Z", *listing]))
    with pytest.warns(rfsim.InputWarning, match="fit without their listed positions"):
        check(tmp_path / "list.txt", dipoles.network())


def test_ports_without_patterns_and_half_a_sphere_only_look_like_loss(tmp_path):
    dipoles = ShortDipoles(8)
    files = write_set(tmp_path, dipoles.sampled()[:0:-1, :10], theta=(0, 90))
    assert check(files, dipoles.network(), ports="8-2").least_loss > 0
    with pytest.raises(
        rfsim.InputError, match="7 patterns for a network of 8 ports; say which ports radiate"
    ):
        check(files, dipoles.network())
