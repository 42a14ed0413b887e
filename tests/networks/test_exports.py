"""Files as analysers, solvers and spreadsheets save them. Each folder of faults says what is right."""

import json
import shutil
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest

import rfsim
from rfsim.files.tables import read_table

from support import ROOT, assert_close, command, noise

FAULTS = ROOT / "tests" / "faults"


@pytest.fixture(autouse=True)
def guesses_are_allowed(unexpected_warnings_fail):
    warnings.simplefilter("ignore", rfsim.InputWarning)


@pytest.fixture
def saved(tmp_path):
    def saved(text, name="a.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return saved


def figures(*words):
    done = command("check", *words, "--json")
    assert done.exit_code == 0, done.output
    found = json.loads(done.stdout)[0]["set"]
    return [found["count"], found["coverage_deg"], found["loss_db"]["min"], found["loss_db"]["max"]]


def received_db(case, **overrides):
    design = rfsim.load_design(FAULTS / case / "design.toml", overrides)
    settings = rfsim.read_settings(design.model, FAULTS / case / "settings.csv")
    return 20 * np.log10(abs(design.model.transfer(settings)).item())


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("keysight_csv_taken_for_mdif/*.csv", [3, 230, 0.7, 2.1]),
        ("rs_csv_trace_names/*.csv", [3, 225, 0.4, 1.9]),
        ("cst_mesh_pass/sweep.txt", [3, 230, 0.5, 1.7]),
        ("cst_heading_without_unit/cell.txt", [2, 80, 1, 1]),
        ("workbook_states/cell.xlsx", [3, 225, 0.6, 2.4]),
        ("states_by_control_bits/cell.csv", [4, 266, 0.8, 1.5]),
        ("label_with_line_break/cell.csv", [2, 180, 1, 1]),
        ("citi_unknown_keyword/cell.cti", [2, 90, 0.915, 0.915]),
        ("magnitude_and_phase_apart/[mp]*.csv", [3, 215, 0.4, 2.2]),
    ],
)
def test_sets_of_states(files, expected):
    assert figures(*sorted(FAULTS.glob(files))) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("case", "overrides", "expected"),
    [
        ("citi_mdif_as_network", {}, -28.33),
        ("magnitude_and_phase_apart", {}, -18.57),
        ("z_matrix_as_model", {"structure.parameter": "z"}, -16.84),
        ("stray_phase_becomes_s11", {"cells.columns": {"phase_relative_deg": "ignore"}}, -22.149),
    ],
)
def test_designs(case, overrides, expected):
    assert received_db(case, **overrides) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("heading_arithmetic/report.csv", r"cang_deg\(S\(4,3\)\) \[deg\]' holds arithmetic"),
        ("hfss_zo_ignored/cell.csv", "Zo.* not 50 Ω, but 376.7; give file_z0"),
        ("second_column_dropped/both.csv", "'Simulated S21 .dB.' and 'Measured S21 magnitude .dB.' could"),
        ("second_column_dropped/gain.csv", "'Attenuation .dB.' and 'Gain .dB.' could both"),
        ("stray_phase_becomes_s11/shifter.csv", "'phase_relative_deg': say which entry"),
        ("z_matrix_as_model/coupling.mat", 'give parameter = "S", "Z"'),
    ],
)
def test_no_guess_is_made(file, cause):
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.read_states(FAULTS / file)


def test_the_user_settles_which_column_serves():
    both, gain = (FAULTS / "second_column_dropped" / name for name in ("both.csv", "gain.csv"))
    named = ["--column", "Measured S21 magnitude (dB)=S21 (dB)", "--column", "5=S21 (deg)"]
    assert figures(both, *named) == pytest.approx([2, 70, 3, 4])
    assert figures(gain, "--column", "attenuation db=ignore") == pytest.approx([2, 70, 3, 4])
    lines = [" ".join(line.split()) for line in command("check", both, *named).stdout.splitlines()]
    assert "Simulated S21 (dB) not used: other columns give S21" in lines
    assert "Measured S21 phase (deg) phase of S21, in degrees" in lines
    with pytest.raises(rfsim.InputError, match=r"no column 'Atenuation'; it has 'State', "):
        rfsim.read_states(gain, columns={"Atenuation": "ignore"})


def test_columns_that_say_the_same_are_no_rivals(saved):
    path = saved("f (GHz),S11 (dB),S11 (linear),S11 (deg),re S11,im S11\n1,-6.0,0.5,90,0,0.5")
    with pytest.warns(rfsim.InputWarning, match="was not used, as other columns give S11"):
        assert rfsim.read_network(path).s.item() == 0.5j


@pytest.mark.parametrize(
    "heading",
    ["-dB(S(2,1))", "dB(S(2,1)) - 3", "dB(S(2,1)/S(1,1))", "mag(S21)^2", "|S21|²", "2*dB(S21)", "1-mag(S21)"],
)
def test_arithmetic_is_not_dropped(heading, saved):
    with pytest.raises(rfsim.InputError, match="holds arithmetic"):
        rfsim.read_states(saved(f'V,"{heading}",deg\n0,0.5,0\n1,0.5,90'))


def test_mdif_impedances_and_an_option_line_above_the_blocks():
    for case, waves in {
        "mdif_option_line_dropped": 0.8 * np.exp(1j * np.radians([0.1, 0.5])),
        "mdif_from_skrf_with_z0": np.array([0.9, 0.9j]),
    }.items():
        networks = [rfsim.read_network(FAULTS / case / "cell.mdf", where={"Vb": v}) for v in (0, 1)]
        assert_close(np.array([network.s[0, 0, 0] for network in networks]), waves)
        assert all((network.z0 == 377).all() for network in networks)


def test_palace():
    network = rfsim.read_network(FAULTS / "palace_port_s" / "port-S.csv")
    assert network.f.tolist() == [4e9, 6e9, 8e9]
    assert network.s[0, 0, 0] == pytest.approx(10**-0.03 * np.exp(1j * np.radians(142)))


def test_few_entries_of_many_ports_are_refused_before_the_memory_is_taken(saved):
    head = "CITIFILE A.01.00\nVAR V MAG 16000\nVAR freq MAG 1\nDATA S[64,1] RI\n"
    lists = "SEG_LIST_BEGIN\nSEG 0 1 16000\nSEG_LIST_END\nSEG_LIST_BEGIN\nSEG 1e9 1e9 1\nSEG_LIST_END\n"
    done = command("check", saved(head + lists + "BEGIN\n" + "1,0\n" * 16000 + "END\n", "a.cti"))
    assert done.exit_code == 2 and "only 1 of the 4,096 entries" in done.stderr


ANALYSERS = {
    "Keysight": "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)\n"
    "1000000,-20,90,0,180\n2000000,-20,90,0,180\nEND\n",
    "Keysight, two channels": "BEGIN CH1_DATA\nFreq(Hz),S11 Log Mag(dB),S11 Phase(°)\n1e6,-20,90\n"
    "2e6,-20,90\nEND\n\nBEGIN CH2_DATA\nFreq(Hz),S21(MAG),S21(DEG)\n1e6,1,180\n2e6,1,180\nEND\n",
    "Rohde & Schwarz": "# Version 1.00\n#\nfreq[Hz];db:Trc1_S11;ang:Trc1_S11;mag:thru_S21;ang:thru_S21;\n"
    "1,0E+06;-20,0;90,0;1,0;180,0;\n2,0E+06;-20,0;90,0;1,0;180,0;\n",
    "Rohde & Schwarz ZVA": "freq[Hz];reTrc1_S11;imTrc1_S11;reTrc2_S21;imTrc2_S21;\n1e6;0;0.1;-1;0;\n"
    "2e6;0;0.1;-1;0;\n",
    "Copper Mountain": "! COPPER MOUNTAIN TECHNOLOGIES, S5, 1, 2\n! Date: 01.02.2024 10:00:00\n"
    "! Stimulus(Hz), S11(dB), S11(deg), S21(Real), S21(Imag), S11(SWR)\n"
    "1.0E+06, -20, 90, -1, 0, 1.22\n2.0E+06, -20, 90, -1, 0, 1.22\n",
    "NanoVNA-App": "".join(
        f"{hz:15d}" + "".join(f"; {x:18.9e}" for x in (0, 0.1, -1, 0)) + "\n" for hz in (10**6, 2 * 10**6)
    ),
}


@pytest.mark.parametrize("name", ANALYSERS)
def test_analysers(name, saved):
    with pytest.warns(rfsim.InputWarning, match=r"S\[1,2\], S\[2,2\], which are taken as 0"):
        network = rfsim.read_network(saved(ANALYSERS[name]))
    assert network.f.tolist() == [1e6, 2e6]
    assert_close(network.s, np.array([[[0.1j, 0], [-1, 0]]] * 2))


def test_an_export_that_is_cut_short(saved):
    with pytest.raises(rfsim.InputError, match="cut short"):
        rfsim.read_network(saved(ANALYSERS["Keysight"][:-6]))


@pytest.mark.parametrize(
    "text",
    [
        "1e9,-20,90\n2e9,-20,90\n",
        '"# Channel 1"\n"# Trace 1"\nFrequency, Formatted Data, Formatted Data\n1e9,-20,90\n2e9,-20,90\n',
        "Messung 3\nFrequenz;Betrag;Winkel\n1e9;-20,0;90\n2e9;-20;90\n",
    ],
)
def test_unknown_headings_are_named_without_editing_the_file(text, saved):
    with pytest.raises(rfsim.InputError, match="write columns = "):
        rfsim.read_network(saved(text))
    network = rfsim.read_network(saved(text), columns=["frequency (Hz)", "S11 (dB)", "S11 (deg)"])
    assert network.f.tolist() == [1e9, 2e9] and network.s.ravel() == pytest.approx([0.1j, 0.1j])


def test_several_mesh_passes_of_one_state_are_told_apart(saved):
    block = (
        '#Parameters = {{C=1; Mesh Pass={0}}}\n#"Frequency / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"\n1\t0.{0}\t0\n'
    )
    path = saved(block.format(1) + block.format(2), "a.txt")
    with pytest.raises(rfsim.InputError, match='"Mesh Pass" = 1'):
        rfsim.read_network(path)
    assert rfsim.read_network(path, where={"Mesh Pass": 2}).s.item() == 0.2


def test_magnitudes_and_phases_in_two_files_make_one_network(saved, tmp_path):
    f, s = [27, 28, 29], 0.3 * noise(np.random.default_rng(0), 3, 2, 2)

    def table(name, unit, values, order):
        header = "Freq (GHz)," + ",".join(f"S{i}{j} ({unit})" for i in (1, 2) for j in (1, 2))
        rows = [",".join(map(str, [f[k], *values[k].ravel()])) for k in order]
        return saved("\n".join([header, *rows]), name)

    files = [
        table("magnitude.csv", "dB", 20 * np.log10(abs(s)), [0, 1, 2]),
        table("phase.csv", "deg", np.angle(s, deg=True), [2, 0, 1]),
    ]
    assert_close(rfsim.read_network(files).s, s)
    assert command("convert", *files, tmp_path / "link.s2p").exit_code == 0
    assert_close(rfsim.read_network(tmp_path / "link.s2p").s, s)
    text = '[stack]\nchannels = [{ file = ["magnitude.csv", "phase.csv"] }, "link.s2p"]\ninputs = 1\n'
    design = rfsim.load_design(saved(text + '[target]\nkind = "power"\nfrequency = "28 GHz"', "design.toml"))
    assert_close(design.model.channels[0].s, s[1:2])
    assert {"magnitude.csv", "phase.csv"} <= set(design.checksums)

    # The output's name was forgotten.
    before = files[1].read_bytes()
    assert command("convert", *files).exit_code == 2 and files[1].read_bytes() == before
    with pytest.raises(rfsim.InputError, match="only if they are tables with different columns"):
        rfsim.read_network([files[0], tmp_path / "link.s2p"])
    with pytest.raises(rfsim.InputError, match="no value for 29 GHz"):
        rfsim.read_network([files[0], table("short.csv", "deg", np.angle(s, deg=True), [0, 1])])


@pytest.mark.parametrize("slip", ["#N/A,#N/A", "####,####", "x,y"])
def test_a_bad_first_row_is_not_taken_for_a_header_where_columns_are_numbered(slip, saved):
    columns = ["frequency (GHz)", "S11 (dB)", "S11 (deg)"]
    text = "Messpunkte,3\nFq,Btr,Wk\n27,{}\n28,-2,20\n29,-3,30\n"
    assert rfsim.read_network(saved(text.format("-1,10")), columns=columns).f.tolist() == [27e9, 28e9, 29e9]
    with pytest.raises(rfsim.InputError, match=r"line 3|27 GHz"):
        rfsim.read_network(saved(text.format(slip)), columns=columns)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_is_picked_by_name_or_is_the_only_table(tmp_path):
    def table(degrees):
        header = [None, "Bias (V)", "S11\n(dB)", "S11 (deg)"]
        return [["Cell 3"], [], header, [None, 0, -1.125, 0, None, "a note"], [None, "2.5", -1, degrees]]

    path = workbook(tmp_path / "a.xlsx", Notes=[["Measured in May"]], Cold=table(90))
    assert figures(path) == pytest.approx([2, 90, 1, 1.125])
    workbook(path, Cold=table(90), Warm=table(70), Broken=table(None))
    assert figures(path, "--sheet", "warm") == pytest.approx([2, 70, 1, 1.125])
    for sheet, cause in {
        None: "sheets 'Cold', 'Warm', 'Broken'; name one",
        "Hot": "no sheet 'Hot'",
        "Broken": "line 5, column 'S11 .deg.': the cell is empty",
    }.items():
        with pytest.raises(rfsim.InputError, match=cause):
            rfsim.read_states(path, sheet=sheet)
    workbook(path, Settings=[["layer", "phase_deg"], [1, 12.345]])
    assert [(row.line, row.number("phase_deg")) for row in read_table(path, ["layer"])] == [(2, 12.345)]


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "worksheets/" in name else old.read(name))
    return target


def test_a_workbook_past_the_limits(tmp_path, monkeypatch):
    source = FAULTS / "workbook_states" / "cell.xlsx"
    far = rewritten(
        source, tmp_path / "far.xlsx", lambda xml: xml.replace(b'<row r="4"', b'<row r="99999999999"')
    )
    monkeypatch.setattr("rfsim.files.workbook._EXCEL_ROWS", 1000)
    with pytest.raises(rfsim.InputError, match="larger than the limit"):
        rfsim.read_states(far)
    padded = rewritten(source, tmp_path / "padded.xlsx", lambda xml: xml + b" " * 2**21)
    monkeypatch.setattr("rfsim.files.workbook.MAX_TEXT_BYTES", 2**20)
    with pytest.raises(rfsim.InputError, match="unpacks to 2 MiB, and the limit is 1 MiB"):
        rfsim.read_states(padded)


@pytest.mark.parametrize("name", ["cell.xlsx", "coupling.mat", "z.npz"])
def test_a_damaged_binary_file_gives_a_network_or_an_input_error(name, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / f"damaged_{name}"
    np.savez(tmp_path / "z.npz", Z=rng.uniform(1, 9, (2, 3, 3)), f=[1e9, 2e9])
    shutil.copy(FAULTS / "workbook_states" / "cell.xlsx", tmp_path)
    shutil.copy(FAULTS / "z_matrix_as_model" / "coupling.mat", tmp_path)
    keys = {"where": {"Bias": 5}} if name == "cell.xlsx" else {"parameter": "Z"}

    def damaged(data):
        at = rng.integers(len(data))
        return data[:at] + bytes([rng.integers(32, 127)]) + data[at + rng.choice([1, 1, 1, 9]) :]

    refused = 0
    for trial in range(60):
        if name == "cell.xlsx" and trial % 3:
            rewritten(tmp_path / name, path, damaged)
        else:
            path.write_bytes(damaged((tmp_path / name).read_bytes()))
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                assert np.isfinite(rfsim.read_network(path, frequency=1e9, **keys).s).all()
        except rfsim.InputError as error:
            refused += 1
            assert path.name in str(error)
    assert 0 < refused < 60
