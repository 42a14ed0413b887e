"""Settings as a matrix of codes, or as a hexadecimal word."""

import json

import numpy as np
import openpyxl
import pytest

import rfsim
from rfsim import InputError, InputWarning

from support import ROOT, command, random_stack

CASE = ROOT / "tests" / "faults" / "pattern_as_settings"


@pytest.fixture
def read(tmp_path):
    design = rfsim.load_design(CASE / "design.toml")

    def codes(text):
        (tmp_path / "codes.txt").write_bytes(text.encode())
        return (
            rfsim.read_settings(design.model, tmp_path / "codes.txt", shapes=design.shapes) / np.pi
        ).tolist()

    return codes


def test_a_matrix_of_codes_is_evaluated(tmp_path, no_plots):
    done = command("evaluate", CASE / "design.toml", "--settings", CASE / "pattern.csv", "--out", tmp_path)
    assert done.exit_code == 0, done.output
    assert json.loads((tmp_path / "summary.json").read_text())["received_db"] == pytest.approx(
        -26.04, abs=0.005
    )


@pytest.mark.parametrize(
    "text",
    [
        "0,1,1\n1,0,0\n",
        "\ufeff0;1;1\r\n1;0;0\r\n\r\n",
        "# beam 3\n0 1 1\n1\t0\t0",
        "0.000000e+00 1.000000e+00 1.0\n1 0 0",
        "[[0, 1, 1],\n [1, 0, 0]]",
        "0,1,1,1,0,0",
        "sep=;\n0;1;1\n1;0;0",
        "Beam to the door,,\n,,\n0,1,1\n1,0,0",
        "0x1C",
        "  0X1c  // beam 3\n",
    ],
)
def test_every_spelling_gives_the_same_codes(read, text):
    assert read(text) == [0, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1\n1,1\n0,0", "line 1 has 2 codes.*transposed"),
        ("0,1,1\n1,0", "5 code.*needs 6"),
        ("0,1,2\n1,0,0", "element 3: there is no code 2"),
        ("0,1,-1\n1,0,0", "there is no code -1"),
        ("0,1,0.5\n1,0,0", "line 1, column 3"),
        ("0,1,1\n1,#N/A,0", "line 2, column 2: '#N/A' is not a code"),
        ("#DIV/0!,1,1\n1,0,0", "line 1, column 1: '#DIV/0!' is not a code"),
        ("volts\n0\n1\n1\n1\n0\n0", "no header line names"),
        ("0xB2", "8 bits.*take 6"),
        ("0x1G", "not a hexadecimal word"),
        ("0x1C\n0x1D", "several"),
        ("1C", "must start with 0x"),
    ],
)
def test_wrong_codes_are_refused(read, text, cause):
    with pytest.raises(InputError, match=f"codes.txt: .*{cause}"):
        read(text)


def test_a_workbook_may_hold_a_matrix_or_a_table(tmp_path):
    model = rfsim.load_design(CASE / "design.toml").model
    table = [["layer", "element", "code"], *([1, k + 1, code] for k, code in enumerate([0, 1, 1, 1, 0, 0]))]
    for rows in ([[0, 1, 1], [1, 0, 0]], table):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "s.xlsx")
        assert rfsim.read_settings(model, tmp_path / "s.xlsx") / np.pi == pytest.approx([0, 1, 1, 1, 0, 0])


def test_a_short_word_gets_a_warning(read):
    with pytest.warns(InputWarning, match="1 digits, where the cells take 2"):
        assert read("0x3") == [0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize("form", ["matrix", "word"])
def test_layers_of_unequal_size_and_bits_come_back(tmp_path, form):
    stack = random_stack(cells=[rfsim.Shifter(bits=1), rfsim.Shifter(bits=3)])[0].with_ties({1: [0, 1, 1, 2]})
    settings = np.r_[np.pi * np.array([1, 0, 1]), np.pi / 4 * np.array([7, 0, 1, 2, 5, 4])]
    rfsim.write_settings(stack, settings, path := tmp_path / "s", shapes=[(2, 2), (3, 2)], form=form)
    expected = {"matrix": "1,0\n0,1\n7,0,1\n2,5,4\n", "word": f"0x{0b1001_111_000_001_010_101_100:X}\n"}
    assert path.read_text() == expected[form]
    assert rfsim.read_settings(stack, path, shapes=[(2, 2), (3, 2)]) == pytest.approx(settings)


def test_continuous_cells_have_no_codes(tmp_path):
    with pytest.raises(InputError, match="discrete cells"):
        rfsim.write_settings(random_stack()[0], np.zeros(10), tmp_path / "s", form="word")
    assert not (tmp_path / "s").exists()
