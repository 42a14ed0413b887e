"""All measurements in one file, and analysers' own files."""

import numpy as np
import pytest
from scipy.io import savemat

import rfsim
from rfsim.bench.black_box import BlackBox
from rfsim.bench.data.measurement_files import is_measurement, read_folder
from rfsim.bench.data.measurement_log import read_log

from support import GRID, assert_close, measured_states, noise, random_stack

RNG = np.random.default_rng(0)
CODES, S = RNG.integers(4, size=(5, 3)), 0.1 * noise(RNG, 5, 2, 5, 5)
H = S[:, :, 2:, :2]


def box(points=2, inputs=2, outputs=3, cell=None):
    return BlackBox(3, inputs, outputs, cell=cell or rfsim.Reflector(bits=2), frequency=GRID[:points])


def check(read, h):
    assert_close(np.array(read.settings), CODES * np.pi / 2)
    assert_close(np.array([one.transfer for one in read.measurements]), h, 1e-9)


@pytest.mark.parametrize(
    "settings", [CODES, 90 * CODES, np.pi / 2 * CODES], ids=["codes", "degrees", "radians"]
)
def test_arrays(tmp_path, settings):
    np.savez(tmp_path / "a.npz", settings=settings, H=H)
    check(read_log(box(), tmp_path / "a.npz"), H)
    savemat(tmp_path / "b.mat", {"settings": settings.T, "H": np.moveaxis(H[:, 0], 0, -1)})
    check(read_log(box(1), tmp_path / "b.mat"), H[:, :1])
    savemat(tmp_path / "c.mat", {"settings": settings, "H": H[:, 0, 0, 0]})
    check(read_log(box(1, 1, 1), tmp_path / "c.mat"), H[:, :1, :1, :1])
    np.savez(tmp_path / "d.npz", settings=settings, S=S, f=GRID)
    check(read := read_log(box(1), tmp_path / "d.npz"), H[:, :1])
    assert_close(read.measurements[3].s, S[3, :1])


def test_a_table_of_sweeps_from_a_spreadsheet(tmp_path):
    lines = ["Run of Monday", "time;Cell 2;Cell 1;Cell 3;Freq (GHz);S21 (dB);S21 (deg);re(S11);im(S11)"]
    for codes, s in zip(CODES, S, strict=True):
        for f, ((back, _), (through, _)) in zip(GRID, s[:, :2, :2], strict=True):
            row = [7, *codes[[1, 0, 2]], f / 1e9, 20 * np.log10(abs(through)), np.angle(through, deg=True)]
            lines.append(";".join(map(str, [*row, back.real, back.imag])).replace(".", ","))
    (tmp_path / "log.csv").write_text("\r\n".join(lines), "utf-8-sig")
    with pytest.warns(rfsim.InputWarning, match="not read: time"):
        check(read := read_log(box(2, 1, 1), tmp_path / "log.csv"), S[:, :, 1:2, :1])
    assert read.names[1] == "line 5" and read.measurements[1].reflections[1, 0] == pytest.approx(
        S[1, 1, 0, 0]
    )


def test_a_table_of_words_and_magnitudes(tmp_path):
    rows = [f"0x{codes @ [16, 4, 1]:02X},{abs(h)}" for codes, h in zip(CODES, H[:, 0, 0, 0], strict=True)]
    (tmp_path / "log.csv").write_text("\n".join(["word,magnitude (linear)", *rows]))
    check(read_log(box(1, 1, 1), tmp_path / "log.csv"), abs(H[:, :1, :1, :1]))


def test_controls_and_shared_lines(tmp_path):
    cell = rfsim.Measured(measured_states(3), controls=[2, 0, 1])
    model = random_stack(sizes=(1, 3, 1), cells=cell)[0].at(1e9).with_ties({1: [0, 1, 0]})
    for name, expected in (("control", [0, 1]), ("code", [2, 0]), ("cell", None)):
        (path := tmp_path / "log.csv").write_text(f"{name}1,{name}2,{name}3,S21\n2,0,2,0.1+0.2j\n")
        if expected is None:
            with pytest.raises(rfsim.InputError, match="may be codes or controls"):
                read_log(model, path)
        else:
            assert read_log(model, path).settings[0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2", "needs a header"),
        ("cell1,cell2,cell3,S21\n", "no rows"),
        ("cell1,cell2,S21\n0,1,1j", "2 settings, but the design needs 3"),
        ("cell1,cell2,cell4,S21\n0,1,1,1j", "one column each"),
        ("cell1,cell2,cell3,S21\n0,1,-1,1j", "the codes 0 to 3"),
        ("cell1,cell2,cell3,S21\n0,1,,1j", "line 2: a setting is missing"),
        ("cell1,cell2,cell3,S21\n0,1,1", "line 2 has 3 cells"),
        ("cell1,cell2,cell3,S21\n0,1,1,x", "line 2, column 'S21'"),
        ("cell1,cell2,cell3,S31\n0,1,1,1j", "ports 1 to 2"),
        ("cell1,cell2,cell3,S21 (deg)\n0,1,1,5", "one column of magnitudes"),
        ("cell1,cell2,cell3,S12\n0,1,1,1j", "only the reverse"),
        ("cell1,cell2,cell3,f,S21\n0,1,1,2e9,1j", "does not extrapolate"),
        ("cell1,cell2,cell3,S21,S11 (dB)\n0,1,1,1j,-5", "it has no phase, but other"),
        ("word,S21\n12,1j", "line 2: a hexadecimal word must start"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, cause):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(rfsim.InputError, match=f"log.csv: .*{cause}"):
        read_log(box(1, 1, 1), tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"x": CODES, "H": H}, "but it has x, H"),
        ({"settings": CODES, "H": H[:4]}, "5 sets of settings"),
        ({"settings": CODES, "H": H.swapaxes(2, 3)}, "measurement 1 has shape"),
        ({"settings": CODES, "S": H}, "needs .5, 2, 5, 5."),
        ({"settings": 90.5 * CODES, "H": H}, "look like degrees"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, arrays, cause):
    np.savez(tmp_path / "log.npz", **arrays)
    with pytest.raises(rfsim.InputError, match=f"log.npz: .*{cause}"):
        read_log(box(cell=rfsim.Reflector()), tmp_path / "log.npz")


def test_analysers_tables_beside_the_settings(tmp_path):
    def sweep(s, names):
        lines = ["!CSV A.01.01", "BEGIN CH1_DATA", "Freq(Hz)," + ",".join(f"{n}(DB),{n}(DEG)" for n in names)]
        for f, matrix in zip(GRID, s, strict=True):
            entries = [matrix[int(name[1]) - 1, int(name[2]) - 1] for name in names]
            parts = [part for x in entries for part in (20 * np.log10(abs(x)), np.angle(x, deg=True))]
            lines.append(",".join(map(str, [f, *parts])))
        return "\n".join([*lines, "END"])

    for number, (codes, s) in enumerate(zip(CODES, S, strict=True), 1):
        (tmp_path / f"{number:04}.csv").write_text("\n".join(map(str, codes)))
        name = ("{}_vna.csv", "{}.s2p.csv", "{}.txt", "{}_in1_out1.csv", "{} PNA.CSV")[number - 1]
        path = tmp_path / name.format(f"{number:04}")
        path.write_text(sweep(s, ["S21", "S11"] if number % 2 else ["S21"]))
        assert is_measurement(path, box(2, 1, 1)) and not is_measurement(tmp_path / "0001.csv", box(2, 1, 1))
    check(read := read_folder(box(2, 1, 1), tmp_path), S[:, :, 1:2, :1])
    assert np.isnan([one.reflections[0, 0] for one in read.measurements]).tolist() == [0, 1, 0, 1, 0]
    (tmp_path / "0001_vna.csv").write_text("Freq(Hz),S21(DB)\n1e9,-20\n1.1e9,-20\n")
    assert read_folder(box(2, 1, 1), tmp_path).measurements[0].transfer.ravel() == pytest.approx([0.1, 0.1])
