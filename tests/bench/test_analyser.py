"""scikit-rf's own drivers, against a server that each test starts on 127.0.0.1."""

import numpy as np
import pytest

import rfsim

from mock_analyser import MockAnalyser
from plain import gaussian

pytest.importorskip("pyvisa", reason="it needs the extra visa")
GRID, KINDS = [1.9e9, 2e9, 2.1e9], ["ZNA", "PNA", "FieldFox", "Cobalt"]


def serving(kind, ports=2, faults=None):
    """A server whose every sweep is another non-reciprocal network, and the list of those."""
    rng, swept = np.random.default_rng(0), []
    return MockAnalyser(
        kind, lambda: swept.append(gaussian(rng, 3, ports, ports)) or swept[-1], GRID, faults
    ), swept


@pytest.mark.parametrize("kind", KINDS)
def test_each_sweep_is_new_and_has_its_ports_in_the_order_asked_for(kind):
    mock, swept = serving(kind)
    mock.values |= {"SENS:AVER:STATE": 1} if kind in ("ZNA", "PNA") else {"SENS:AVER:COUN": 4}
    with mock, pytest.warns(rfsim.InputWarning) as told:
        mock.values |= {"SENS:CORR:STAT": 0, "SENS:CORR:USER": 0}
        with rfsim.Analyser(mock.address, kind, ports=(2, 1), timeout=5) as analyser:
            networks = [analyser(), analyser()]
    assert np.allclose([one.s for one in networks], np.array(swept)[:, :, ::-1, ::-1], atol=1e-11)
    assert networks[0].f.tolist() == GRID and "IF bandwidth (Hz): 1000" in networks[0].comments
    said = " ".join(str(one.message) for one in told)
    assert "correction is off" in said and ("averaging is turned off" in said) == (kind != "Cobalt")
    assert not any(command.startswith("SENS1:SWE:TIME ") for command in mock.commands)


@pytest.mark.parametrize(("ports", "by_rows"), [((1, 2), True), ((4, 2), False), ((3, 1, 4), False)])
def test_a_pna_is_asked_in_which_order_it_sends_a_two_port(ports, by_rows):
    mock, swept = serving("PNA", 4)
    mock.by_rows, picked = by_rows, np.array(ports) - 1
    with mock, rfsim.Analyser(mock.address, "pna", ports=ports, timeout=5, averages=2) as analyser:
        assert np.allclose(analyser().s, np.mean(swept, axis=0)[:, picked[:, None], picked])
    assert len(swept) == 2 and not mock.traces


@pytest.mark.parametrize(("kind", "fault"), [*zip(KINDS, ["late", "drop", "late", "error"], strict=True)])
def test_a_failed_sweep_is_repeated_on_a_new_connection(kind, fault):
    mock, swept = serving(kind, faults={2: fault})
    with mock, rfsim.Analyser(mock.address, kind, timeout=0.5) as analyser:
        analyser()
        with pytest.warns(rfsim.InputWarning, match="connecting again"):
            network = analyser()
    assert len(swept) == 3 and np.allclose(network.s, swept[-1])


@pytest.mark.filterwarnings("ignore:.*connecting again")
def test_what_cannot_work_is_refused_in_finite_time():
    mock, swept = serving("ZNA")
    with mock:
        mock.silent = True
        with pytest.raises(rfsim.BenchError, match=r"no answer within 0\.1 s; gave up after 2 attempts"):
            rfsim.Analyser(mock.address, "ZNA", timeout=0.1, retries=1)
        mock.silent, mock.values["SENS:SWE:TYPE"] = False, "LOG"
        with pytest.raises(rfsim.InputError, match="sweep type is LOG"):
            rfsim.Analyser(mock.address, "ZNA")
        for arguments, cause in [
            ({"driver": "HP8510C"}, "write your own"),
            ({"driver": "ZNA", "timeout": np.inf}, "timeout"),
            ({"driver": "ZNA", "ports": (1, 1)}, "different ports"),
        ]:
            with pytest.raises(rfsim.InputError, match=cause):
                rfsim.Analyser(mock.address, **arguments)
        # An instrument that does not know a question about its setup still measures.
        mock.values["SENS:SWE:TYPE"] = "LIN"
        del mock.values["SOUR:POW"]
        with rfsim.Analyser(mock.address, "ZNA", timeout=0.5) as analyser:
            assert "Power (dBm): not known" in analyser().comments
            mock.sweep = lambda: swept[0]
            with pytest.warns(rfsim.InputWarning, match="may be stale"):
                analyser()
