"""MDIF files, CITI files and tables give the numbers that were put in them."""

from contextlib import nullcontext

import numpy as np
import pytest
from skrf.io import Citi, Mdif
from skrf.networkSet import NetworkSet

import rfsim
from rfsim.networks.formats.reader import read_runs
from rfsim.networks.formats.runs import Source

from support import ROOT, assert_close, random_network

SETS = ROOT.parent / "shared" / "public" / "state_sets"
NETWORK = random_network(np.random.default_rng(0), 2, f=[1e9])


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.txt", encoding="utf-8", **facts):
        (tmp_path / name).write_text(text, encoding=encoding)
        return read_runs(Source(tmp_path / name, **facts))

    return read


def pairs(values, form="RI", mark=" "):
    values = np.ravel(values)
    first = {"RI": values.real, "MA": abs(values), "DB": 20 * np.log10(abs(values))}[form]
    second = values.imag if form == "RI" else np.angle(values, deg=True)
    return [f"{a:.17g}{mark}{b:.17g}" for a, b in zip(first, second, strict=True)]


@pytest.mark.skipif(not SETS.is_dir(), reason="other people's files are not part of the project")
def test_real_files_agree_with_scikit_rf():
    for name, reader in (("test_2p_gmdif.mdf", Mdif), ("test_2p_citi.cti", Citi)):
        for run, theirs in zip(
            read_runs(Source(SETS / name)), reader(str(SETS / name)).networks, strict=True
        ):
            assert_close(run.network.s, theirs.s)
            assert float(run.variables["Cm"]) == theirs.params["Cm"] and (run.network.f == theirs.f).all()
    with pytest.warns(rfsim.InputWarning, match="the first was read|not passive"):
        cell = rfsim.read_states(SETS / "small.mdif", where={"vd": 0})
    assert cell.names == ("vg=0", "vg=1", "vg=2", "vg=3")
    assert cell.table(1e7)[1, 1, 0] == 0.002328802 + 0.00667501j


@pytest.mark.parametrize("ports", [1, 2, 3, 5])
def test_mdif_as_scikit_rf_writes_it(ports, tmp_path):
    rng = np.random.default_rng(ports)
    networks = [random_network(rng, ports, name=name) for name in ("on", "off")]
    NetworkSet(networks).write_mdif(str(tmp_path / "a.mdf"))
    for run, network in zip(read_runs(Source(tmp_path / "a.mdf")), networks, strict=True):
        assert_close(run.network.s, network.s)
        assert run.variables == {"name": network.name}


@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
@pytest.mark.parametrize("kind", "SZY")
def test_acdata(read, form, kind):
    at_75 = NETWORK.copy()
    at_75.renormalize(75)
    data = " ".join(pairs({"S": at_75.s, "Z": at_75.z / 75, "Y": at_75.y * 75}[kind][0].T, form))
    for names in ("% F n11x n11y n21x n21y\n\tn12x n12y n22x n22y", ""):
        text = (
            f"VAR a=1\nBEGIN ACDATA\n# AC( MHz {kind} {form} R 75 FC 1 0 )\n{names}\n\t1000 {data} ! µ\nEND\n"
        )
        with nullcontext() if kind == "S" else pytest.warns(rfsim.InputWarning, match="normalised to R"):
            (run,) = read(text + "BEGIN NDATA\n% F nfmin n11x n11y rn\n1 1 0 0 1\nEND", encoding="utf-16")
        assert_close(run.network.z, NETWORK.z)
        assert run.network.f.tolist() == [1e9]


def test_generalised_mdif_with_a_real_column_and_port_impedances(read):
    names = "S[1,1](complex) S[1,2](complex) S[2,1](complex) S[2,2](complex) PortZ[1](3) PortZ[2](3)"
    (run,) = read(
        f"BEGIN SP\n% freq(real) Id(real) {names}\n1e9 7 {' '.join(pairs(NETWORK.s))} 30 0 80 0\nEND"
    )
    assert_close(run.network.s, NETWORK.s)
    assert run.network.z0.tolist() == [[30, 80]]
    (run,) = read("BEGIN SP\n% freq(real) s11_db(real) s11_deg(real)\n1e9 -20 90\nEND")
    assert run.network.s[0, 0, 0] == pytest.approx(0.1j)


def citi(values, name="S[1,1]", form="RI"):
    lists = "VAR_LIST_BEGIN\n1\n2\nVAR_LIST_END\nVAR_LIST_BEGIN\n10\n20\n30\nVAR_LIST_END\n"
    return (
        f"CITIFILE A.01.01\n#NA X\nNAME D\nVAR a MAG 2\nVAR  b MAG 3\nVAR FREQ MAG 3\n"
        f"DATA {name} {form}\n{lists}"
        "SEG_LIST_BEGIN\nSEG 1e9 2e9 2\nSEG 5e9 5e9 1\nSEG_LIST_END\nBEGIN\n"
        + "\n".join(pairs(values, form[:2], ","))
        + "\nEND\n"
    )


@pytest.mark.parametrize("form", ["RI", "MAGANGLE", "DBANGLE"])
def test_citi_with_several_variables_and_segments(read, form):
    s = (np.arange(18).reshape(2, 3, 3) + 3j) / 20
    for name, values in (("S", s), ("Z[1,1]", 50 * (1 + s) / (1 - s)), ("Y[1,1]", (1 - s) / (1 + s) / 50)):
        runs = read(citi(values, name, form))
        assert runs[3].variables == {"a": "2", "b": "10"} and runs[3].network.f.tolist() == [1e9, 2e9, 5e9]
        assert_close(np.array([run.network.s[:, 0, 0] for run in runs]), s.reshape(6, 3))


MDIF = "VAR a = 1\nBEGIN ACDATA\n# GHz S MA R 50\n% F n11x n11y\n1 0.5 10\n2 0.5 20\nEND\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MDIF + MDIF[:-9], "line 9: this block has no END"),
        (MDIF + "VAR a = 2\n", "cut short"),
        (MDIF.replace(" 10\n", "\n"), "line 6: .* do not fill the 3 columns"),
        (MDIF.replace("10", "1O"), "line 5: '1O' is not a number"),
        (MDIF.replace("# GHz S MA R 50\n", ""), "no option line"),
        (MDIF.replace("R 50", "R 1e308"), "absurdly large"),
        (MDIF.replace("0.5", "-3"), "magnitude is negative"),
        (MDIF.replace("\n2 ", "\n1 "), "duplicate frequency 1 GHz"),
        (MDIF.replace("% F", "% Pin"), "sweep over frequency"),
        (citi(np.ones(17)), "17 values, but the VAR lines ask for 18"),
        (citi(np.ones(18))[:-9], "no END follows"),
        (citi(np.ones(18)).replace("2e9 2", "2e9 99999999999"), "expected SEG"),
        (citi(np.ones(18), "S[9999,9999]"), "at most 8192"),
        ("V,mag (dB),phase\n0,-1,0\n1,-1,90", r"'phase': .* write phase \(deg\) or phase \(rad\)"),
        ("V,mag,phase_deg\n0,-1,0\n1,-1,90", r"write magnitude \(dB\), magnitude \(linear\)"),
        ("V,amplitude,phase_deg\n0,2,0\n1,3,90", "unit is in doubt"),
        ("V,S21,phase_deg\n0,-1,0\n1,-1,90", r"add \(dB\)"),
        ("V,loss (dB),phase_deg\n0,-1,0\n1,-1,90", "a loss is positive"),
        ("V,mag (dB),phase lag (deg)\n0,-1,0\n1,-1,90", "sign or unit"),
        ("V,dB10(S(2,1)),ang_deg(S(2,1))\n0,-1,0\n1,-1,90", "in doubt"),
        ("V,dB(S(2,1)),ang_deg(S(2,1)) [rad]\n0,-1,0\n1,-1,1", "in doubt"),
        ("V,freq,dB,deg\n0,28,-1,0\n1,28,-1,90", r"write frequency \(GHz\)"),
        ("V,dB,deg\n0,-1,0\n1,-1,\n", "line 3, column 'deg': the cell is empty"),
        ("V,dB,deg\n0,-1,0\n0,-1,9\n", "line 3, .* a second value for V = 0"),
        ("V,dB,deg\n0,-1,0\n1,-1,5,9\n", "line 3 has more cells"),
        ("V,Betrag (dB),phase (deg)\n0,-1,0\n1,-1,9\n", "no column is understood as the magnitude"),
        ("state,dB,deg\n0,-1,0\n1,-1,9\nTotal,-2,9", "line 4, .* is not a state"),
        ("V,dB,deg\n0,-1,0\n1,-1,9\nn/a,-2,9", "line 4, .* not a number like the others"),
        ("V,S21 (dB)\n0,-1\n1,-1\n", "needs a phase"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(rfsim.InputError, match=rf"a\.txt: .*{cause}"):
        read(text)


def test_a_pickle_is_never_loaded(tmp_path):
    NETWORK.write(str(tmp_path / "a.mdf"))
    with pytest.raises(rfsim.InputError, match="pickle"):
        rfsim.read_states(tmp_path / "a.mdf")


def cst(v, heading, value):
    return (
        f'#Parameters = {{h=1; V={v}}}\n#"Frequency / GHz"\t"S2,1 ({v}) [{heading}]"\n#-----\n28\t{value}\n'
    )


@pytest.mark.parametrize(
    "text",
    [
        "V,magnitude,phase (deg)\n0,1,0\n2.5,0.1,90",
        "Shifter 3, phase against bias\n\nV;|S21|;∠S21 (°)\n0;1;0\n2,5;0,1;90\nMeasured in May;;",
        "V\tMag_dB\tPhase_rad\n0\t0\t0\n2.5\t-20\t1.5707963267948966",
        "V,Insertion loss,Phase\nV,dB,deg\n0,0,0\n2.5,20,90°",
        "Impedance,50 ohm\nPoints,2\nS11 and S21,May\n"
        "V,z0 [mm],re,im\n0,3,1,0\n2.5,3,0,0.1\n# S21 over S11, raw",
        "# V re im\n0 1 0\n2.5 0 0.1",
        ",V (V),S21,current (mA)\n0,0,1,3\n1,2.5,0.1j,4",
        "V,frequency,S21_real,S21_imag\n0,28e9,1,0\n2.5,28e9,0,0.1",
        '"V [V]","Freq [GHz]","dB(S(2,1)) []","ang_deg(S(2,1)) [deg]"\n0,28,0,0\n2.5,28,-20,90',
        "V [V],Freq [MHz],re(S(P2:1,P1:1)) [],im(S(P2:1,P1:1)) []\n0,28000,1,0\n2.5,28000,0,0.1",
        "V [V],mag(S(2,1)) [] - Freq='28GHz',cang_deg(S(2,1)) [deg] - Freq='28GHz'\n0,1,0\n2.5,0.1,-270",
        "Freq [GHz],"
        + ",".join(f"\"{part}(S(2,1)) [] - V='{v}'\"" for part in ("dB", "ang_deg") for v in (0, 2.5))
        + "\n28,0,-20,0,90",
        cst(0, "Magnitude in dB", 0)
        + cst(2.5, "Magnitude in dB", -20)
        + cst(0, "Phase in Degrees", 0)
        + cst(2.5, "Phase in Degrees", 90),
        "".join(
            f"   Frequency / GHz      S2,1 (V={v})/{part}\n------\n   28     {value}\n\n"
            for v, part, value in [
                (0, "abs,dB", 0),
                (2.5, "abs,dB", -20),
                (0, "arg,degrees", 0),
                (2.5, "arg,degrees", 90),
            ]
        ),
    ],
)
def test_tables_as_people_have_them(text, tmp_path):
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    with pytest.warns(rfsim.InputWarning) as told:
        cell = rfsim.read_states(tmp_path / "a.txt")
    assert "assumed S11 = S22 = 0 at 50 Ω and S12 = S21" in str(told[-1].message)
    assert cell.names == ("V=0", "V=2.5") and cell.controls.tolist() == [0, 2.5]
    assert_close(cell.table(28e9), np.array([[[0, 1], [1, 0]], [[0, 0.1j], [0.1j, 0]]]))
