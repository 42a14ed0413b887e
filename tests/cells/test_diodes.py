"""Diodes as loads, and digital cells with a variable for each control line."""

import numpy as np
import pytest
import skrf
from skrf.media import DefinedGammaZ0

import rfsim

from support import ROOT, assert_close, random_network

CASE = ROOT / "tests" / "faults" / "series_diode_left_matched"
DIODE = [{"r": "4 ohm", "l": "0.4 nH"}, {"r": 2, "c": "45 fF"}]


def impedances(hz):
    return np.array([4 + 2j * np.pi * hz * 0.4e-9, 2 + 1 / (2j * np.pi * hz * 45e-15)])


def test_a_series_diode_gets_the_right_advice(recwarn):
    with pytest.raises(rfsim.InputError, match=r'in series .* ports = 1 and termination = "short"'):
        rfsim.load_design(CASE / "design.toml")
    design = rfsim.load_design(CASE / "design.toml", {"cells.ports": 1, "cells.termination": "short"})
    assert not recwarn.list
    best = rfsim.optimize(design.model, design.target).settings
    assert 20 * np.log10(abs(design.model.transfer(best)).item()) == pytest.approx(-12.26, abs=0.005)
    with pytest.warns(rfsim.InputWarning, match="take up to 98 % of the power"):
        rfsim.load_design(CASE / "design.toml", {"cells.ports": 1})


@pytest.mark.parametrize("z0", [50.0, 75.0])
def test_a_circuit_is_what_scikit_rf_builds(z0):
    line = DefinedGammaZ0(skrf.Frequency(1, 40, 7, "GHz"), z0=z0)
    cell = rfsim.Circuit(DIODE).referred_to(z0)
    on = line.resistor(4) ** line.inductor(0.4e-9) ** line.short()
    off = line.resistor(2) ** line.capacitor(45e-15) ** line.short()
    assert_close(np.array([cell.table(f) for f in on.f]), np.stack([on.s, off.s], axis=1), 1e-9)
    assert cell.table(0.0)[1].item() == pytest.approx(1) and cell.names == ("4 ohm + 0.4 nH", "2 ohm + 45 fF")


def test_a_circuit_and_its_impedances_give_the_loaded_z_matrix(tmp_path):
    link = random_network(np.random.default_rng(0), 4, f=[28e9])
    link.s = (link.s + link.s.swapaxes(1, 2)) / 2
    rfsim.write_touchstone(link, tmp_path / "a.s4p")
    loads = impedances(28e9)
    np.save(tmp_path / "z.npy", loads)
    for name, header, parts in (
        ("rx.csv", "R (ohm),X (kΩ)", lambda z: (z.real, z.imag / 1e3)),
        ("polar.csv", "|Z| (ohm),phase (deg)", lambda z: (abs(z), np.angle(z, deg=True))),
        ("y.csv", '"re(Y(1,1)) [mSie]","im(Y(1,1)) [mSie]"', lambda z: ((1e3 / z).real, (1e3 / z).imag)),
    ):
        rows = "".join("{},{},{}\n".format(k, *parts(z)) for k, z in enumerate(loads))
        (tmp_path / name).write_text(f"state,{header}\n{rows}", encoding="utf-8")
    (path := tmp_path / "d.toml").write_text(
        '[structure]\nfile = "a.s4p"\nsources = 1\nprobes = 2\n'
        'loads = [{ kind = "diagonal", ports = "3-4" }]\n[target]\nkind = "power"'
    )
    currents = np.linalg.solve(link.z[0] + np.diag([50, 50, *loads]), [1, 0, 0, 0])
    for keys in (
        {"circuit": DIODE},
        {"states": "z.npy", "parameter": "Z"},
        *({"states": name} for name in ("rx.csv", "polar.csv", "y.csv")),
    ):
        model = rfsim.load_design(path, {f"cells.{key}": value for key, value in keys.items()}).model
        assert model.transfer([0, 1]).item() == pytest.approx(-100 * currents[1], rel=1e-9), keys


def test_a_swept_resistor_beside_s_parameters_stays_a_variable(tmp_path):
    (path := tmp_path / "a.csv").write_text("R (ohm),re S11,im S11\n5,0.5,0\n9,0,0.5")
    cell = rfsim.read_states(path)
    assert cell.controls.tolist() == [5, 9] and cell.table(1e9).ravel().tolist() == [0.5, 0.5j]


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ({"c": 45}, "c: .*45 fF"),
        ({"l": "3 pF"}, "l: .*nH"),
        ({"r": "-1 ohm"}, "negative"),
        ({"q": 1}, "r, l"),
    ],
)
def test_a_bad_circuit(state, cause):
    with pytest.raises(rfsim.InputError, match=f"circuit 2: .*{cause}"):
        rfsim.Circuit([DIODE[0], state])


def test_control_lines_count_up_in_the_order_given(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "Va,Vb,re S11,im S11\n5,5,0.3,0\n-5,5,0.1,0\n5,-5,0.2,0\n-5,-5,0,0"
    )
    with pytest.raises(rfsim.InputError, match=r'controls = \["Va", "Vb"\]'):
        rfsim.read_states(path)
    for lines, order in ((["Va", "Vb"], [0, 0.1, 0.2, 0.3]), (["vb", "va"], [0, 0.2, 0.1, 0.3])):
        assert rfsim.read_states(path, controls=lines).table(1e9).ravel().tolist() == order
    with pytest.raises(rfsim.InputError, match="do not tell the 4 states apart"):
        rfsim.read_states(path, controls=["Va"])
    with pytest.warns(rfsim.InputWarning, match="taken as control lines"):
        cell = rfsim.read_states(CASE.parent / "states_by_control_bits" / "cell.csv")
    assert cell.names[1] == "PIN1=OFF PIN2=ON" and cell.controls is None


def test_a_varactor_between_its_capacitances():
    picofarads = np.linspace(0.1, 0.5, 17)
    cell = rfsim.Circuit(
        [{"r": 1, "c": f"{c} pF"} for c in picofarads], controls=picofarads, interpolate=True
    )
    assert cell.network(0.312, "10 GHz").z.item() == pytest.approx(1 + 1 / (2j * np.pi * 0.312e-2), rel=1e-3)
