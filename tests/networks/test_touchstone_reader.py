"""The forms and faults of Touchstone files that the fixed cases do not show."""

import pickle
import re
import tracemalloc

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from rfsim.errors import InputError, InputWarning
from rfsim.files import text
from rfsim.networks.touchstone.reader import read_touchstone

OPTIONS = "# GHz S RI R 50\n"
ROWS = "1 0.1 0.2 0.3 0.4 0.5 -0.6 0.7 0.8\n2 0.1 0.2 0.3 0.4 0.5 -0.6 0.7 0.8\n"
S = [[[0.1 + 0.2j, 0.5 - 0.6j], [0.3 + 0.4j, 0.7 + 0.8j]]] * 2
V2 = f"[Version] 2.0\n{OPTIONS}[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
HFSS = ROWS.replace("\n", "\n! Port Impedance 40 -5 60 7\n")


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.s2p", **keywords):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_touchstone(tmp_path / name, **keywords)

    return read


def rows_of(matrices):
    return "".join(
        f"{point} " + " ".join(f"{value.real} {value.imag}" for value in matrix.flat) + "\n"
        for point, matrix in enumerate(matrices, 1)
    )


FORMS = {
    "old Mac line ends": (OPTIONS + ROWS).replace("\n", "\r"),
    "doubled line ends": (OPTIONS + ROWS).replace("\n", "\r\r\n"),
    "UTF-16 without a mark": (OPTIONS + ROWS).encode("utf-16-be"),
    "Shift JIS comment": ("! 移相器\n" + OPTIONS + ROWS).encode("shift_jis"),
    "commas between values": OPTIONS + ROWS.replace(" ", ","),
    "commas and spaces": OPTIONS + ROWS.replace(" ", ", "),
    "semicolons, decimal commas": "# GHz S RI R 50,0\n" + ROWS.replace(" ", ";").replace(".", ","),
    "typographic signs": OPTIONS + ROWS.replace("-", "−").replace(" ", "\u00a0"),
    "wrapped after five": OPTIONS + ROWS.replace(" 0.5", "\n0.5"),
    "wrapped inside a pair": OPTIONS + ROWS.replace(" 0.4", "\n0.4"),
    "frequency alone": OPTIONS + ROWS.replace(" 0.1", "\n0.1"),
    "loose option line": "#r=50Ω ri,ghz\n" + ROWS,
    "repeated option line": OPTIONS + ROWS.replace("\n2", f"\n{OPTIONS}2"),
    "prose about impedance": OPTIONS + ROWS.replace("\n", "\n! Port impedance 50 ohm\n"),
    "loose keywords": V2.lower().replace(" of ", "_of_") + "[REFERENCE]\n50,0\n50\n" + ROWS + "[end]\n! bye",
    "information": V2
    + "[Begin Information]\n[Any] 1\n1 2 3\n[End Information]\n[Network Data]\n"
    + ROWS
    + "[End]",
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_form(form, read):
    network = read(FORMS[form])
    assert network.f.tolist() == [1e9, 2e9] and (network.z0 == 50).all()
    assert_allclose(network.s, S)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("3 dB coupler, 2024\n" + OPTIONS + ROWS, "line 1: took '3 dB coupler"),
        ("[Board 3]\n# my notes\n" + OPTIONS + ROWS, "line 1: took"),
        (OPTIONS + "freq reS11 imS11\n" + ROWS, "line 2: took"),
        (OPTIONS + ROWS + "END\n", "line 4: ignored 'END'"),
        (OPTIONS + "# Hz Z MA R 75\n" + ROWS, "only the first option line"),
        ("!Data is not renormalized\n# GHz S RI\n" + ROWS, "gives no port impedances"),
        ("! S-Parameters\u00a0are not renormalized.\n" + OPTIONS + ROWS, "placeholder"),
        ("! freq Sdd11 Sdd21\n" + OPTIONS + ROWS, "mixed-mode parameter Sdd11"),
        ("! S-parameter uses the power definition\n" + OPTIONS + HFSS, "comments differ"),
        ("# GHz S RI\n" + HFSS, 'assumed "traveling". Give s_def'),
        ("# GHz S RI R (40+5j)\n" + ROWS, 'assumed "power". Give s_def'),
        (V2 + ROWS, r"\[End\] is missing"),
        (OPTIONS + ROWS + "3 1 0.1 9 0.2\n4 1 0.1 9 0.2\n", "line 4: took .* for noise data"),
        (OPTIONS + ROWS + "1 1 7 9 0.2\n", "not physical"),
        (V2.partition("\n")[2] + ROWS + "[End]", r"\[Version\] is missing"),
    ],
)
def test_a_guess_is_announced(content, warning, read):
    with pytest.warns(InputWarning, match=warning):
        assert_allclose(read(content).s, S)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (OPTIONS + ROWS.replace("0.3", "0.3x"), "line 2: '0.3x' is not a number"),
        (OPTIONS + ROWS.replace("0.3", "1_0"), "line 2: '1_0' is not a number"),
        (OPTIONS + ROWS.replace("0.3", "0,3"), "line 2: .* mixes decimal commas"),
        (OPTIONS + ROWS.replace("\n2", "\nsecond sweep\n2"), "line 3: 'second sweep' is not data"),
        (OPTIONS + ROWS + "3 0.1 0.2 0.3 0.4\n", "line 4: the last point is incomplete"),
        (OPTIONS + "-" + ROWS, "line 2: the frequency is negative"),
        ("# GHz S XY R 50\n" + ROWS, "line 1: .* unknown field 'XY'"),
        ("# ms S RI R 50\n" + ROWS, "line 1: the sweep is in seconds"),
        ("# dBm S RI R 50\n" + ROWS, "line 1: the sweep is of power"),
        ("# GHz S S RI\n" + ROWS, "line 1: .* parameter twice"),
        ("# GHz MHz S RI\n" + ROWS, "line 1: .* unit twice"),
        ("# GHz S RI R 50 60 70\n" + ROWS, "line 1: R needs one impedance"),
        ("# GHz S RI R\n" + ROWS, "line 1: R needs one impedance"),
        ("# GHz S\n" + ROWS.replace("0.3", "-0.3"), "line 2: a magnitude is negative"),
        ("# GHz Z RI\n" + HFSS, "ambiguous"),
        ("# GHz Z RI\n1 -1 0 0 0 0 0 -1 0\n", "line 1: the Z parameters have no S matrix"),
        ("# GHz S RI\n" + HFSS.rsplit("!", 1)[0], "one Port Impedance comment at each"),
        (V2.replace("2.0", "3.0") + ROWS, r"line 1: \[Version\] must be"),
        (V2 + "[Sparse Matrix Mapping] 1\n" + ROWS, "line 5: unknown keyword"),
        (V2 + "[Reference] 50\n[Network Data]\n" + ROWS, r"line 5: \[Reference\] needs 2"),
        (V2 + "[Number of Frequencies] 1\n" + ROWS, "more frequencies than declared"),
        (V2 + ROWS + "[End]\n" + ROWS, r"line 8: there is data after \[End\]"),
        (V2 + "[Mixed-Mode Order] D1,2 D2,1\n" + ROWS, "each port once"),
        (V2 + "[Reference] 50 75\n[Mixed-Mode Order] D1,2 C1,2\n" + ROWS, "mixed-mode pair"),
    ],
)
def test_refusal(content, cause, read):
    with pytest.raises(InputError, match=f"a.s2p: .*{cause}"):
        read(content)


@pytest.mark.parametrize("kind", "zyhg")
def test_other_parameters_in_both_versions(kind, read, lossy):
    network = lossy(2, z0=75)
    h = network.h
    values = {"z": network.z, "y": network.y, "h": h, "g": np.linalg.inv(h)}[kind].transpose(0, 2, 1)
    ohms = {"z": 75, "y": 1 / 75, "h": [[75, 1], [1, 1 / 75]], "g": [[1 / 75, 1], [1, 75]]}[kind]
    assert_allclose(read(f"# GHz {kind} RI R 75\n" + rows_of(values / ohms)).s, network.s, atol=1e-12)
    second = read(V2.replace(" S ", f" {kind} ") + "[Reference] 20 90\n" + rows_of(values) + "[End]")
    assert second.z0[0].tolist() == [20, 90]
    assert_allclose(second.z, network.z, rtol=1e-10)


@pytest.mark.parametrize("kind", "sz")
def test_mixed_mode_data_becomes_single_ended(kind, read, lossy):
    network = lossy(4)
    mixed = network.copy()
    mixed.se2gmm(p=2)
    head = f"[Version] 2.0\n# GHz {kind} RI\n[Number of Ports] 4\n[Mixed-Mode Order] D1,2 D3,4\nC1,2 C3,4\n"
    with pytest.warns(InputWarning, match="converted the mixed-mode data"):
        assert_allclose(read(head + rows_of(getattr(mixed, kind)) + "[End]", "a.ts").s, network.s, atol=1e-12)


def test_wave_definitions_and_a_falling_solver_sweep(read):
    with pytest.warns(InputWarning, match="no wave definition"):
        assert read("# GHz S RI\n" + HFSS).s_def == "traveling"
    assert read("# GHz S RI\n" + HFSS, s_def="pseudo").s_def == "pseudo"
    assert read("! S-parameter uses the power definition\n# GHz S RI R\n" + HFSS).s_def == "power"
    falling = read(
        "# GHz S RI\n2 0 0\n! Port Impedance20 1\n1 0 0 ! Port Impedance10 2\n", "a.s1p", s_def="power"
    )
    assert falling.z0[:, 0].tolist() == [10 + 2j, 20 + 1j]


@pytest.mark.parametrize(
    "comments",
    [
        "! Port[2] = out\n! Port[1] = in\n! Port 1: a remark\n",
        "!Port 1 : in\n!Port 2 : out\n",
        '! Touchstone port 1 = CST MWS port 4 ("in")\n! Touchstone port 2 = CST MWS port 3 ("out")\n',
    ],
)
def test_port_names(comments, read):
    assert read(comments + OPTIONS + ROWS).port_names == ["in", "out"]


def test_noise_agrees_with_scikit_rf(read, tmp_path):
    ours, theirs = read(OPTIONS + ROWS + "1 0.9 0.4 35 0.3\n2 1.4 0.3 80 0.2\n"), skrf.Network()
    theirs.read_touchstone(str(tmp_path / "a.s2p"))
    assert_allclose(ours.noise, theirs.noise)
    assert_allclose(
        read(V2 + ROWS + "[Noise Data]\n1 0.9 0.4 35 15\n2 1.4 0.3 80 10\n[End]").noise, theirs.noise
    )


def test_keywords_supply_what_the_file_lacks(read):
    network = read(OPTIONS.replace("50", "0") + ROWS, "a.dat", ports=2, z0=377)
    assert_allclose(network.s, S)
    assert (network.z0 == 377).all()


def test_lines_are_counted_across_blocks(read, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 7)
    assert read("# GHz S RI\r\n" + HFSS.replace("\n", "\r\n"), s_def="power").z0[1, 1] == 60 + 7j
    with pytest.raises(InputError, match="line 6: non-finite"):
        read(OPTIONS + HFSS + "3 0 0 0 0 0 0 inf 0\n")


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickle_is_refused_without_being_loaded(protocol, read, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    with pytest.raises(InputError, match=r"pickle|not a Touchstone file"):
        read(pickle.dumps(Trap(), protocol))
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (OPTIONS + ROWS, "a.s1000000p", "limit"),
        (V2.replace("] 2\n", "] 1000000\n") + ROWS, "a.ts", "limit"),
        (V2 + "[Number of Frequencies] 1000000000000\n" + ROWS, "a.ts", "limit"),
        (OPTIONS + ROWS, "a.s8192p", "port count"),
    ],
)
def test_a_huge_claim_takes_no_memory(content, name, cause, read):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=re.escape(cause)):
            read(content, name)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
