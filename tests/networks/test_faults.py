"""Files from solvers and analysers that once gave wrong answers, and what "matched" means."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rfsim
from rfsim import InputWarning, loads, read_touchstone
from rfsim.networks.convert import referred_as, renormalized
from rfsim.networks.ports import subnetwork
from rfsim.networks.remarks import solver_parameters

from support import ROOT, command, noise

FAULTS = ROOT / "tests" / "faults"


def run(*words):
    """The command's result, and all that it warned of."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = command(*words)
    return result, result.stderr + "".join(str(warning.message) for warning in caught)


@pytest.fixture
def convert(tmp_path):
    def convert(source, name, *options):
        result, told = run("convert", FAULTS / source, tmp_path / name, *options)
        assert result.exit_code == 0, told
        return read_touchstone(tmp_path / name), told

    return convert


def ended_by_z(network, kept, ohms):
    """The Z matrix at `kept`, with the other ports in `ohms` (points, n)."""
    z, rest = network.z, [port for port in range(network.nports) if port not in kept]
    loaded = z[:, rest][:, :, rest] + ohms[:, rest, None] * np.eye(len(rest))
    return z[:, kept][:, :, kept] - z[:, kept][:, :, rest] @ np.linalg.solve(loaded, z[:, rest][:, :, kept])


@pytest.mark.parametrize("s_def", ["power", "pseudo", "traveling"])
def test_matched_is_the_ports_own_impedance_under_each_definition(s_def, lossy):
    z0 = 80 + 15 * noise(np.random.default_rng(1), 4, 5)
    network = lossy(5, z0=z0, s_def=s_def)
    with pytest.warns(InputWarning, match="give a termination of 60"):
        result = subnetwork(network, [3, 0], "matched", 60)
    assert_allclose(result.z, ended_by_z(network, [3, 0], z0), rtol=1e-10)
    assert_allclose(referred_as(result, network.subnetwork([3, 0])).z, result.z, rtol=1e-10)
    assert_allclose(referred_as(renormalized(network, 50), network).s, network.s, atol=1e-12)


def test_no_warning_where_matched_changes_nothing(lossy):
    network = lossy(3, z0=[75, 30, 50])
    assert_allclose(subnetwork(network, [0, 1]).z, ended_by_z(network, [0, 1], network.z0))
    network.s[:, 0, 1:] = network.s[:, 1:, 0] = 0
    assert_allclose(subnetwork(network, [1, 2]).z, network.z[:, 1:, 1:])


def test_a_structure_and_its_cut_end_ports_in_their_own_impedance(lossy):
    network = lossy(5, z0=np.linspace([30, 40, 60, 70, 90], [35, 45, 65, 75, 95], 4))
    with pytest.warns(InputWarning, match="no role|give a termination of 50"):
        model = rfsim.Structure(network, sources=1, probes=4, loads=loads.layer(2, 3))
    with pytest.warns(InputWarning, match="give a termination of 50"):
        feed, probes = model.at(network.f[1:]).to_stack(termination="matched").channels
    assert_allclose(feed.z, ended_by_z(network, [0, 1], network.z0)[1:])
    assert_allclose(probes.z, ended_by_z(network, [2, 3], network.z0)[1:])


def test_a_dropped_floquet_mode(convert):
    cell = "matched_is_not_own_impedance/cell.s2p"
    network, told = convert(cell, "te.s1p", "--ports", 1)
    assert network.z[0, 0, 0] == pytest.approx(148.90 + 408.73j, abs=0.01) and "termination of 50" in told
    network, told = convert(cell, "te.s1p", "--ports", 1, "--termination", 50)
    assert network.z[0, 0, 0] == pytest.approx(86.2 + 352.6j, abs=0.1) and not told


def test_a_repair_does_not_change_what_matched_means(convert, lossy, tmp_path):
    network = lossy(3, z0=[40 + 9j, 70 - 20j, 90 + 30j])
    rfsim.write_touchstone(network, tmp_path / "a.s3p", z0="keep")
    repaired, _ = convert(tmp_path / "a.s3p", "b.s2p", "--ports", "1-2", "--passive")
    assert_allclose(repaired.z, ended_by_z(network, [0, 1], network.z0))


def test_csts_placeholder_impedance(convert, tmp_path):
    cell = FAULTS / "cst_not_renormalized" / "cell.s1p"
    assert "--file-z0" in run("check", cell)[1]
    assert "placeholder" in convert(cell, "out.s1p", "--z0", 376.73)[1]
    network, told = convert(cell, "out.s1p", "--file-z0", 376.73)
    assert (network.s[0, 0, 0], network.z0[0, 0], told) == (0.9j, 376.73, "")
    assert json.loads(run("check", cell, "--json", "--file-z0", 376.73)[0].stdout)[0]["z0_ohm"] == 376.73
    convert(cell, "at50.s1p", "--file-z0", 376.73, "--z0", 50)
    both = ("compare", cell, tmp_path / "at50.s1p", "--file-z0", 376.73)
    assert [run(*both, *more)[0].exit_code for more in ((), ("--file-z0", "own"))] == [1, 0]
    with pytest.warns(InputWarning, match="placeholder"):
        convert(cell, "copy.s1p")


def test_hfss_power_waves(convert, tmp_path):
    load = FAULTS / "hfss_power_waves" / "load.s1p"
    assert "--s-def" in convert(load, "out.s1p", "--z0", 50)[1]
    (tmp_path / "load.dat").write_bytes(load.read_bytes())
    network, told = convert(
        tmp_path / "load.dat", "out.s1p", "--z0", 50, "--s-def", "power", "--file-ports", 1
    )
    assert network.s[0, 0, 0] == pytest.approx(-0.2069 - 0.5172j, abs=1e-4) and not told


def test_port_assignments_follow_their_ports(convert):
    network, _ = convert("stale_port_assignment/cell.s4p", "tm.s2p", "--ports", "4,2")
    assert network.s[0, 1, 0] == 0.5j
    assert [line for line in network.comments.split("\n") if "=" in line] == [
        'Touchstone port 1 = CST MWS port Zmax ("") mode 2',
        'Touchstone port 2 = CST MWS port Zmin ("") mode 2',
    ]


def test_only_comments_that_a_change_makes_false_are_dropped(lossy):
    network = lossy(2, z0=75)
    lasting = ["Board 3, with a 10 ohm resistor", "Parameters = {s11=2; z0=75}"]
    of_ports = ["freq ReS11 ImS11", "Port 1 is the input", "2-port data"]
    of_impedance = ["Measured in a 75 Ohm system", "Renormalized to 75"]
    network.comments = "\n".join(lasting + of_ports + of_impedance)
    assert subnetwork(network, [0, 1], z0=75).comments == network.comments
    assert subnetwork(network, [1, 0], z0=75).comments.split("\n") == lasting + of_impedance
    assert rfsim.Stack([network, network], 1).channels[0].comments.split("\n") == lasting + of_ports


def test_a_time_sweep_is_refused():
    with pytest.raises(rfsim.InputError, match="line 3: the sweep is in seconds, not over frequency"):
        read_touchstone(FAULTS / "time_sweep" / "drift.s2p")


@pytest.mark.parametrize(
    "comments",
    [
        "Project name: a = b\nParameters = {Vb=1.5V; h=0.8}",
        "Variables:\n       Vb = 1.5V\n       h = 0.8\n\nx = 1",
        "< PARAMS\n< Vb = 1.5V\n< h = 0.8\n< END PARAMS",
    ],
)
def test_solver_parameters(comments):
    assert solver_parameters(comments) == {"Vb": "1.5V", "h": "0.8"}
