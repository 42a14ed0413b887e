"""Add a row, a variable or a stated fact to a good file: the result changes as it should, or is reported."""

# Each lambda is called before its loop goes on.
# ruff: noqa: B023, C408

import json
import warnings

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import rfsim
from rfsim.bench.black_box import BlackBox
from rfsim.bench.data.measurement_files import read_measurement
from rfsim.bench.data.measurement_log import read_log

from support import command, network, random_stack

SEEDS = range(12)
ROWS = [[1, 0.1, 0.2], [2, 0.3, -0.4], [3, -0.5, 0.6]]
S11 = [complex(re, im) for _, re, im in ROWS]
IMPEDANCES = [
    "R {}",
    "Z0 = {}",
    "Zo={} ohm",
    "Reference impedance: {} Ω",
    "Port 1 impedance (ohms): {}",
    "Data normalized to {} ohms",
    "Measured in a {}-ohm system",
    "Z_ref = {}",
    "Terminated with {} ohm",
]
FREQUENCIES = [
    "Frequency: {} GHz",
    "f = {}e9",
    "freq_GHz = {}",
    "Unit cell at {}GHz",
    "Frequenz: {}e3 MHz",
    "centre frequency {}e9",
]
MARKS = ["# ", "! ", "% ", "// ", "#"]


def outcome(read):
    """What `read` gives, or None, and all that it said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, said = read(), []
        except rfsim.InputError as error:
            result, said = None, [str(error)]
    return result, " ".join(said + [str(warning.message) for warning in caught])


def listed(path, *options):
    """All that `rfsim check` lists of the file."""
    record = json.loads(command("check", path, "--json", *options).stdout)[0]
    return json.dumps([record.get(key) for key in ("columns", "besides", "swept", "error")])


class Text:
    """A file of `head`, rows and `tail`, whose lines are lists of cells."""

    def __init__(self, name, mark, head, tail=(), marks=MARKS, rows=ROWS, **keys):
        self.name, self.mark, self.marks, self.keys = name, mark, marks, keys
        self.head, self.rows, self.tail = head, rows, list(tail)

    def save(self, folder, lines):
        path = folder / self.name
        if path.suffix == ".xlsx":
            book = openpyxl.Workbook()
            for cells in lines:
                book.active.append(cells)
            book.save(path)
        else:
            path.write_text("".join(self.mark.join(map(str, cells)) + "\n" for cells in lines), "utf-8")
        return path

    def with_line(self, folder, rng, cells, first=0):
        """The file with one more line, anywhere from line `first` + 1 on, and that line's number."""
        lines = [*self.head, *self.rows, *self.tail]
        at = int(rng.integers(first, len(lines) + 1))
        return self.save(folder, [*lines[:at], cells, *lines[at:]]), at + 1


HEADER = ["f (GHz)", "re S11", "im S11"]
CITI_HEAD = "CITIFILE A.01.00|VAR freq MAG 3|DATA S[1,1] RI|SEG_LIST_BEGIN|SEG 1e9 3e9 3|SEG_LIST_END|BEGIN"
TABLES = [
    Text("a.csv", ",", [HEADER]),
    Text("b.csv", ";", [["Cell 3"], HEADER]),
    Text("c.txt", "\t", [["f", "re S11", "im S11"], ["GHz", "-", "-"]]),
    Text("d.dat", " ", [["#", "f(GHz)", "re(S11)", "im(S11)"]]),
    Text("e.csv", ",", [["BEGIN CH1_DATA"], HEADER], [["END"]]),
    Text("f.csv", ",", [], columns=HEADER),
    Text("g.xlsx", "", [HEADER]),
]
OTHERS = [
    Text("h.s1p", " ", [["# GHz S RI"]], marks=["! ", "!"]),
    Text("i.mdf", " ", [["BEGIN ACDATA"], ["# GHz S RI R 50"], ["% F n11x n11y"]], [["END"]], ["! ", "REM "]),
    Text("j.cti", ",", [[x] for x in CITI_HEAD.split("|")], [["END"]], ["! ", "#"], [r[1:] for r in ROWS]),
]
BY_NAME = {"ids": lambda form: form.name}


def read(form, path):
    return outcome(lambda: rfsim.read_network(path, **form.keys))


@pytest.mark.parametrize("form", TABLES + OTHERS, **BY_NAME)
def test_a_good_file_and_a_title_give_no_warning(form, tmp_path):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        note = rng.choice(
            ["Measured by Ann on 2024-05-01", "IF bandwidth 10 kHz", "Z0 = 50", "Serial 1234567890"]
        )
        result, said = read(form, form.with_line(tmp_path, rng, [rng.choice(form.marks) + note])[0])
        assert not said and result.s.ravel().tolist() == S11 and (result.z0 == 50).all(), seed


@pytest.mark.parametrize("form", TABLES + OTHERS[:2], **BY_NAME)
def test_a_row(form, tmp_path):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        first = rng.choice(["", *form.marks]) + "4"
        path, line = form.with_line(
            tmp_path, rng, [first if first != "4" else 4, 0.7, 0.1], len(form.head) * (form in OTHERS)
        )
        result, said = read(form, path)
        assert f"line {line}" in said or (result is None and "line" in said) or 0.7 + 0.1j in result.s, seed


@pytest.mark.parametrize("form", TABLES + OTHERS, **BY_NAME)
def test_an_impedance(form, tmp_path):
    for seed in range(18):
        rng = np.random.default_rng(seed)
        text, ohms = IMPEDANCES[seed % len(IMPEDANCES)], int(rng.integers(60, 400))
        path, line = form.with_line(tmp_path, rng, [rng.choice(form.marks) + text.format(ohms)])
        result, said = read(form, path)
        assert f"line {line}" in said or (result.z0 == ohms).all(), (text, line)
        assert result.s.ravel().tolist() == S11
        assert not outcome(lambda: rfsim.read_network(path, z0=ohms, **form.keys))[1]


@pytest.mark.parametrize("form", TABLES, **BY_NAME)
def test_a_column_or_a_unit(form, tmp_path):
    for seed in SEEDS[:6]:
        rng = np.random.default_rng(seed)
        name, values = rng.choice(["theta", "Temp", "Z0", "angle"]), rng.choice([20, 75], 3).tolist()
        head = [[*cells, name if k == 0 else "-"] for k, cells in enumerate(c for c in form.head if c[1:])]
        rows = [[*row, value] for row, value in zip(form.rows, values, strict=True)]
        path = form.save(
            tmp_path, [*(cells for cells in form.head if not cells[1:]), *head, *rows, *form.tail]
        )
        said = read(form, path)[1]
        assert (name if head else "'4'") in said or name in listed(path), seed
        path, line = form.with_line(tmp_path, rng, [rng.choice(form.marks) + "Frequency unit: MHz"])
        assert f"line {line}" in read(form, path)[1]


FLAT = [
    Text(name, mark, [["state", "S11 (dB)", "S11 (deg)"]], rows=[["off", -1, 0], ["on", -2, 180]])
    for name, mark in (("a.csv", ","), ("b.csv", ";"), ("c.xlsx", ""))
]


@pytest.mark.parametrize("form", FLAT, **BY_NAME)
def test_a_state_or_a_frequency_in_a_table_of_states(form, tmp_path):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        label = rng.choice(["half", "!on", "#2", "%1", "# old"])
        path, line = form.with_line(tmp_path, rng, [label, -3, 90])
        cell, said = outcome(lambda: rfsim.read_states(path))
        assert f"line {line}" in said or label in cell.names, seed
        text = rng.choice(["", "# "]) + FREQUENCIES[seed % len(FREQUENCIES)].format(5.8)
        path, line = form.with_line(tmp_path, rng, [text])
        assert not outcome(lambda: rfsim.read_states(path).network(0, "5.8 GHz"))[1], text
        assert f"line {line}" in outcome(lambda: rfsim.read_states(path).network(0, "28 GHz"))[1], text


def test_a_row_of_a_matrix_or_of_settings(tmp_path):
    stack = random_stack(sizes=(1, 2, 1))[0]
    matrix = Text("m.csv", ",", [["Target"]], rows=[[1, 2], [3, 4]])
    settings = Text("s.csv", ",", [["layer", "element", "phase_deg"]], rows=[[1, 1, 10], [1, 2, 20]])
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        path, line = matrix.with_line(tmp_path, rng, [rng.choice(["", *MARKS]) + "7", 8], 1)
        result, said = outcome(lambda: rfsim.read_matrix(path))
        assert f"line {line}" in said or 7 in result
        path, line = settings.with_line(tmp_path, rng, [rng.choice(MARKS) + "1", 2, 30])
        assert f"line {line}" in outcome(lambda: rfsim.read_settings(stack, path))[1]
    path = settings.save(
        tmp_path, [["layer", "element", "phase_deg", "new phase"], [1, 1, 10, 0], [1, 2, 20, 0]]
    )
    assert "'new phase' is not read" in outcome(lambda: rfsim.read_settings(stack, path))[1]


def save_arrays(path, **arrays):
    savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_an_array_beside_a_network(suffix, tmp_path):
    s, path = np.array([[0.1, 0.2j], [0.3, 0.4]]), tmp_path / f"a{suffix}"

    def read_with(hz="1 GHz", **arrays):
        return outcome(
            lambda: rfsim.read_network(save_arrays(path, S=s, **arrays), parameter="S", frequency=hz)
        )

    for name in ("z0", "Z0", "Impedance", "Zref", "port_impedance", "line_impedance"):
        result, said = read_with(**{name: 75.0})
        assert f"array {name}" in said or (result.z0 == 75).all()
    assert read_with(z0=[50, 75])[0].z0.tolist() == [[50, 75]]
    for name, value in dict(f=5.8e9, freq=5.8, f_GHz=5.8, fc=5.8e9, f0=5.8, carrier=5.8e9, x=5.8e9).items():
        assert f"array {name}" in read_with(**{name: value})[1]
        assert not read_with("5.8 GHz", **{name: value})[1]
    assert not read_with(c=299792458, note="run 3", N=2)[1]
    assert all(f"array {name}" in listed(path, "--file-parameter", "S") for name in ("c", "note", "N"))


BOX = BlackBox(2, cell=rfsim.Reflector(bits=1), frequency="1 GHz")
LOG = Text(
    "log.csv", ",", [["cell1", "cell2", "re S21", "im S21"]], rows=[[0, 1, 0.1, 0.2], [1, 1, 0.3, 0.1]]
)
ONE = Text("one.csv", ",", [["re S21", "im S21"]], rows=[[0.1, 0.2]])


@pytest.mark.parametrize("form", [LOG, ONE], **BY_NAME)
def test_a_line_among_measurements(form, tmp_path):
    def read_all(path):
        return outcome(
            lambda: read_log(BOX, path).measurements if form is LOG else [read_measurement(BOX, [path])]
        )

    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        path, line = form.with_line(tmp_path, rng, [rng.choice(MARKS) + "1", *form.rows[0][1:]])
        assert f"line {line}" in read_all(path)[1]
        text = "# " + FREQUENCIES[seed % len(FREQUENCIES)]
        assert "5.8 GHz" in read_all(form.with_line(tmp_path, rng, [text.format(5.8)])[0])[1], text
        assert not read_all(form.with_line(tmp_path, rng, [text.format(1)])[0])[1], text
        text = "# " + IMPEDANCES[seed % len(IMPEDANCES)].format(75)
        assert "Ω" in read_all(form.with_line(tmp_path, rng, [text])[0])[1], text


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_an_array_among_measurements(suffix, tmp_path):
    path, log = tmp_path / f"a{suffix}", {"settings": [[0, 1], [1, 1], [1, 0]], "H": [0.1j, 0.2, 0.3j]}
    for name, value in dict(f=5.8e9, freq=5.8, Frequency_MHz=5800, fc=5.8e9).items():
        assert "5.8" in outcome(lambda: read_log(BOX, save_arrays(path, **log, **{name: value})))[1]
        one = save_arrays(path, H=0.1j, **{name: value})
        assert "5.8" in outcome(lambda: read_measurement(BOX, [one]))[1]
    assert "not read: gain" in outcome(lambda: read_log(BOX, save_arrays(path, **log, gain=[1, 2, 3])))[1]
    at_75 = network([[0.1, 0.2j], [0.2j, 0.3]], [1e9], 75)
    measured = read_measurement(BOX, [save_arrays(path, S=at_75.s[0], z0=75)])
    at_75.renormalize(50)
    assert measured.s == pytest.approx(at_75.s)


def test_a_log_that_states_two_frequencies(tmp_path):
    path = LOG.save(tmp_path, [*LOG.head, ["# f = 1 GHz"], LOG.rows[0], ["# f = 2 GHz"], LOG.rows[1]])
    assert "line 4 ('# f = 2 GHz') gives the frequency 2 GHz" in outcome(lambda: read_log(BOX, path))[1]


def test_a_solvers_parameters_are_variables_and_no_stated_facts(tmp_path):
    path = TABLES[0].save(tmp_path, [["#Parameters = {w=1; R=4; z0=2mm; f0=28}"], HEADER, *ROWS])
    result, said = outcome(lambda: rfsim.read_network(path))
    assert not said and (result.z0 == 50).all() and "the solver's parameters" in listed(path)


@pytest.mark.parametrize("title", ["z0 = 1.5", "Term 2", "R = 75", "Line impedance: 35 ohm"])
def test_what_may_be_no_reference_impedance_is_reported_and_not_used(title, tmp_path):
    result, said = outcome(lambda: rfsim.read_network(TABLES[0].save(tmp_path, [[title], HEADER, *ROWS])))
    assert "line 1" in said and (result.z0 == 50).all()


def test_a_unit_holds_for_the_blocks_below_it(tmp_path):
    header = ["freq", *HEADER[1:]]
    lines = [["Frequency unit: MHz"], header, ["w = 1"], *ROWS, header, ["w = 2"], *ROWS]
    assert rfsim.read_network(TABLES[0].save(tmp_path, lines), where={"w": 2}).f.tolist() == [1e6, 2e6, 3e6]
