"""Exports that were once misread in silence. Each folder of faults says what is right."""

import json
import re
import shlex
import shutil
import tomllib
import warnings

import numpy as np
import openpyxl
import pytest
import typer
from scipy.io import loadmat, savemat

import rfsim
from rfsim.bench.data.measurement_files import read_folder
from rfsim.bench.data.measurement_log import read_log
from rfsim.cli.main import application
from rfsim.design.schema.document import DesignFile

from support import ROOT, assert_close, command, network

FAULTS = ROOT / "tests" / "faults"


@pytest.fixture(autouse=True)
def guesses_are_allowed(unexpected_warnings_fail):
    warnings.simplefilter("ignore", rfsim.InputWarning)


@pytest.fixture
def case(tmp_path, monkeypatch, no_plots):
    """Go into a copy of a folder of faults."""

    def case(name):
        shutil.copytree(FAULTS / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        return tmp_path

    return case


def polar(db, degrees):
    return 10 ** (np.array(db) / 20) * np.exp(1j * np.radians(degrees))


def run(line):
    """Run a command. Every option that its messages name must be its own, or a design's key."""
    name, *words = shlex.split(line)
    done = command(name, *words)
    said = re.sub(r"Those are options of rfsim convert.*|rfsim \w+ .*", "", done.stderr)
    if name in ("check", "convert", "compare") or not re.search("in a command|rfsim convert", done.stderr):
        own = {
            flag for p in typer.main.get_group(application([name])).commands[name].params for flag in p.opts
        }
        assert set(re.findall(r"(?<![\w-])--[a-z][\w-]*", said)) <= own, said
    return done


def loaded(name, **cells):
    """The design, with these keys of [cells], and all that was said of it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            design, said = (
                rfsim.load_design(name, {f"cells.{key}": value for key, value in cells.items()}),
                "",
            )
        except rfsim.InputError as error:
            design, said = None, str(error)
    return design, " ".join([said, *(str(warning.message) for warning in caught)])


def gain_dbi(name, **cells):
    design = loaded(name, **cells)[0]
    return pytest.approx(rfsim.optimize(design.model, design.target).gain_db, abs=0.03)


def advised(message, key):
    """Each value that `message` advises for a key of [cells], as TOML reads it."""
    assert key in DesignFile.model_fields["cells"].annotation.model_fields
    values = re.findall(rf'\b{key} = ("[^"]*"|\{{.*?\}}|\[.*?\]|[\d.]*\d)', message)
    return [tomllib.loads(f"value = {value}")["value"] for value in values]


def options(message, flag):
    """The options `flag` that `message` gives to copy."""
    return " ".join(re.findall(rf'{flag} "[^"]*"', message))


def waves(*words):
    """Each state's S11 or S21, as `rfsim check` gives them."""
    done = run(" ".join(["check --json", *words]))
    assert done.exit_code == 0, done.output
    states = json.loads(done.stdout)[0]["set"]["states"]
    return {state["name"]: polar(-state["loss_db"], state["phase_deg"]) for state in states}


def converted(*words):
    done = run(" ".join(["convert", *words, "out.ts", "--force"]))
    assert done.exit_code == 0, done.output
    return rfsim.read_network("out.ts")


def test_advice_on_columns_agrees_with_the_headings_or_leaves_a_blank(case):
    case("column_hint_wrong")
    said = run("check celda.csv").stderr
    assert converted("celda.csv", options(said, "--column")).s[0, 1, 0] == pytest.approx(polar(-0.3, -12))
    keyed = rfsim.read_network("celda.csv", columns=advised(said, "columns")[0])
    assert keyed.s[0, 1, 0] == pytest.approx(polar(-0.3, -12))
    frame = converted("frame.csv")
    assert (frame.f[0], frame.s[0, 0, 0]) == (9e9, -0.6 + 0.7j)

    blanks = options(run("check port0.csv").stderr, "--column")
    assert "fill in" in run(f"check port0.csv {blanks}").stderr
    for ports in ("11", "21", "11", "21"):
        blanks = blanks.replace("<ij>", ports, 1)
    assert converted("port0.csv", blanks).s[0, :, 0].tolist() == [0.1 + 0.05j, 0.9 - 0.3j]
    filled = re.sub("<.*>", "Hz", options(run("check trace.csv").stderr, "--column"))
    assert converted("trace.csv", filled).f.tolist() == [4e5, 5e7]
    assert "against its heading" in run('check celda.csv --column "2=S21 (dB)" --column "3=S21 (deg)"').stderr


@pytest.mark.parametrize(
    ("header", "blank"),
    [
        ("f (GHz),S11 (dB),S11 phase", "rad"),
        ("f (GHz),S11 magnitude,S11 (rad)", "dB"),
        ("f (GHz),S11,S11 (rad)", "dB"),
        ("f (GHz),2*dB(S11),S11 (rad)", "S11 (dB)"),
        ("Frequenz (MHz),S11 (dB),S11 (rad)", None),
    ],
)
def test_no_advice_guesses_a_unit(header, blank, case):
    (case("column_hint_wrong") / "a.csv").write_text(f"{header}\n1,-6,1.5\n2,-3,1\n")
    advice = options(run("check a.csv").stderr, "--column")
    assert ("<" in advice) == (blank is not None)
    read = converted("a.csv", re.sub("<.*>", blank or "", advice))
    assert read.s[0, 0, 0] == pytest.approx(10**-0.3 * np.exp(1.5j)) and read.f[0] == (1e9 if blank else 1e6)


def test_comments_titles_and_blocks(case):
    case("handheld_analyser_csv")
    assert converted("magnitude.csv phase.csv")["5.8GHz"].s.item() == pytest.approx(polar(-2.6, 10))
    case("hfss_variable_named_angle")
    assert waves("cell.csv") == pytest.approx({"angle=0": 0.9j, "angle=45": -0.9j})
    case("semicolon_in_heading")
    assert list(waves("cell.csv")) == ["off", "on"] and "note (lot; date)" in run("check cell.csv").stderr
    case("sweep_in_repeated_blocks")
    assert waves("patch.csv --frequency 10e9") == pytest.approx({"Len=3": 0.9 + 0.1j, "Len=4": -0.6 - 0.7j})
    case("title_taken_for_header")
    assert list(waves('phase.dat --column "2=S11 (deg)"').values()) == pytest.approx(
        polar(0, [110, -15, -160])
    )
    names = ["ignore", "frequency (GHz)", "S11 (dB)", "S11 (deg)", "ignore", "S21 (dB)", "S21 (deg)"]
    blanks = (
        options(run("check analyser.csv").stderr, "--column").replace("<ij>", "11", 2).replace("<ij>", "21")
    )
    for read in (rfsim.read_network("analyser.csv", columns=names), converted("analyser.csv", blanks)):
        assert_close(read.s[1, :, 0], polar([-21, -1.6], [5, -55]))


def test_rows_that_look_like_comments(case):
    folder = case("state_rows_dropped_as_comments")
    assert len(waves("hash.csv")) == 4
    assert re.search("line 4 .* was read as a row.* in quotes", loaded("design.toml")[1])
    assert len(waves("cell.csv")) == 4
    (folder / "two.csv").write_text((folder / "cell.csv").read_text().replace("\n!", "\n! "))
    assert len(waves("two.csv")) == 2 and re.search("line 4 .*line 5", run("check two.csv").stderr)
    (folder / "cell.csv").write_text(re.sub("(?m)^(![^,]*)", r'"\1"', (folder / "cell.csv").read_text()))
    assert gain_dbi("design.toml") == 16.58 and "line 4" not in loaded("design.toml")[1]


def test_stated_impedances_and_frequencies(case):
    folder = case("stated_impedance_ignored")
    at_50 = converted("sheet.csv --z0 50")
    assert (at_50.s_mag[1, 0, 0], at_50.s_db[1, 1, 0]) == pytest.approx((0.9654, -11.68), abs=5e-3)
    (folder / "two.csv").write_text("Z0 = 75\n" + (folder / "sheet.csv").read_text())
    assert "--file-z0" in run("check two.csv").stderr and converted("two.csv --file-z0 377").z0[0, 0] == 377
    case("mat_impedance_ignored")
    for words in ("link.mat", "link.npz --variable s"):
        assert (converted(words, "--file-parameter S").z0 == 75).all()
    case("mat_frequency_ignored")
    for name in ("log_f", "log_freq"):
        assert (
            "leaves out 2.45 GHz" in run(f"calibrate surface.toml --measurements {name}.mat --out cal").stderr
        )
    said = run('convert z28.mat z.s2p --file-parameter Z --frequency "10 GHz"').stderr
    assert "28 GHz, but the data is used unchanged at 10 GHz" in said
    assert converted("z28.mat --file-parameter Z").f.tolist() == [28e9]
    advice = options(run("convert two_runs.mat a.ts --file-parameter S").stderr, "--variable")
    for name in "AB":
        read = converted("two_runs.mat --file-parameter S", advice.replace("A", name))
        assert read.f.tolist() == loadmat("two_runs.mat")[name]["f"].item().ravel().tolist()


def test_a_channels_matrix_is_not_used_at_another_frequency_in_silence(tmp_path):
    savemat(tmp_path / "G.mat", {"G": np.full((2, 2), 0.1), "f": 28e9})
    text = '[stack]\nchannels = ["G.mat", "G.mat"]\n[target]\nkind = "power"\nfrequency = "10 GHz"'
    (tmp_path / "design.toml").write_text(text)
    assert "28 GHz, but the data is used unchanged at 10 GHz" in loaded(tmp_path / "design.toml")[1]


def test_entries_that_were_not_measured(case):
    case("fieldfox_unmeasured_is_one")
    design, said = loaded("design.toml")
    assert not re.search("not applied|not passive", said)
    assert_close(design.model.cells[0].table(5.8e9)[0], polar([[-18, -1.5], [-1.5, -18]], [[90, 0], [0, 90]]))
    with pytest.warns(rfsim.InputWarning, match="exactly 1 for S12 and S22"):
        assert not rfsim.read_network("cell_0V.s2p").s[:, :, 1].any()
    case("unmeasured_as_minus_200_db")
    said = loaded("design.toml")[1]
    assert "acts as an isolator" in said and gain_dbi("design.toml") == 8.00
    assert gain_dbi("design.toml", assume=advised(said, "assume")[0]) == 8.32
    files = " ".join(f"state_{k}.s2p" for k in range(4))
    advice = options(run(f"check {files} --states").stderr, "--assume")
    assert advice and not run(f"check {files} {advice}").stderr
    # rfsim writes a zero as −1000 dB.
    rfsim.write_touchstone(rfsim.read_network("state_0.s2p"), "state_0.s2p", form="DB")
    assert "not applied" not in loaded("design.toml", assume="symmetric")[1]


def test_one_state_of_a_shifter_may_pass_exactly_1():
    cell = rfsim.Measured([network([[0.01, 0.9], [through, 0.01]]) for through in (1, -1)])
    assert cell.table(1e9)[:, 1, 0].tolist() == [1, -1]


def test_states_that_were_renormalised_are_put_back(case):
    case("floquet_export_at_50_ohm")
    said = loaded("r50.toml")[1]
    assert "refer to 50 Ω" in said and "plane wave" not in loaded("r377.toml")[1]
    (ohms,) = advised(said, "mode_z0")
    assert gain_dbi("r50.toml", mode_z0=ohms) == 19.26 == gain_dbi("r377.toml")
    assert "plane wave" not in loaded("r50.toml", mode_z0=ohms)[1]
    assert "plane wave" not in loaded("r50.toml", file_z0=advised(said, "file_z0")[0])[1]


def test_a_mode_is_put_back_before_the_other_ports_are_matched(tmp_path, lossy):
    states = [network(lossy(4).s * turn, lossy(4).f, 376.73) for turn in (1, 1j)]
    for k, state in enumerate(states):
        exported = state.copy()
        exported.renormalize(50)
        rfsim.write_touchstone(exported, tmp_path / f"{k}.s4p")
    cell = rfsim.read_states(tmp_path / "*.s4p", ports="1,3", mode_z0=376.73).as_recorded()
    assert_close(cell.table(states[0].f[0]), np.array([state.s[0, ::2, ::2] for state in states]))


def test_two_modes_are_never_two_sides(case):
    case("floquet_modes_as_two_port")
    for name in ("stack.toml", "ris.toml"):
        design, said = loaded(name)
        assert design is None and "modes of one port" in said and "diode" not in said
    assert gain_dbi("ris.toml", ports=advised(said, "ports")[0]) == 18.89
    assert "leave out the termination" in loaded("ris_advice.toml")[1]
    reflection, transmission = re.findall('--ports "[^"]*"', run("check three.csv --states").stderr)
    assert list(waves("three.csv", reflection).values()) == pytest.approx([0.2, 0.2])
    assert list(waves("three.csv", transmission).values()) == pytest.approx([0.9j, -0.9j])
    case("te_tm_table_message")
    said = loaded("design.toml")[1]
    assert "cell.csv: FloquetPort1:1 and FloquetPort1:2 are modes" in said
    assert loaded("design.toml", ports=advised(said, "ports")[0])[0]
    for name in ("cell.csv", "with_cross_polar.csv"):
        advice = options(run(f"check {name}").stdout, "--ports")
        assert waves(name, advice)["state=0"] == pytest.approx(polar(-0.462, 15.359), abs=1e-4)


@pytest.mark.parametrize(
    ("names", "refused"),
    [("Zmax(1) Zmax(2)", True), ("1:1 1:2", True), ("Zmax(1) Zmin(2)", False), ("Port(1) Port(2)", False)],
)
def test_modes_are_known_by_name_in_python_too(names, refused):
    states = [network(0.5 * turn * np.eye(2)[::-1]) for turn in (1, -1)]
    for state in states:
        state.port_names = names.split()
    if refused:
        with pytest.raises(rfsim.InputError, match="two modes of one port"):
            rfsim.Measured(states)
    else:
        assert rfsim.Measured(states).ports == 2


def test_the_port_that_became_port_1_is_named(case):
    case("named_ports_sorted")
    said = loaded("stack.toml")[1]
    assert "port 1 is Bottom:1" in said and "port 1 is Bottom:1" in loaded("design.toml")[1]
    by_name = loaded("stack.toml", ports=re.search('by name, as in "(.*?)"', said)[1])[0]
    for design, reflection in ((loaded("stack.toml")[0], 0.6j), (by_name, 0.05)):
        assert design.model.cells[0].table(5.8e9)[0, 0, 0] == pytest.approx(reflection)
    assert "port 1 is" not in loaded("stack_by_name.toml")[1] + loaded("by_name.toml")[1]


def test_check_names_the_ports_that_a_file_has(tmp_path):
    header = ",".join(f"S{at}(REAL),S{at}(IMAG)" for at in (33, 34, 43, 44))
    (tmp_path / "a.csv").write_text(f"Freq(Hz),{header}\n1e9,0.1,0,0,0.8,0,0.80014,0.1,0\n")
    done = command("check", tmp_path / "a.csv")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert done.exit_code == 0 and "ports 2; the data is for ports 3, 4" in lines
    assert "reciprocal within a measurement's error; largest asymmetry 0.00014 in S[3,4] at 1 GHz" in lines


def test_workbooks(case):
    folder = case("xlsx_formula_not_calculated")
    for name, cell in (("zeros", "B2"), ("rows", "A4")):
        assert f"formula in cell {cell} has not been calculated" in run(f"check {name}.xlsx").stderr
    with pytest.raises(rfsim.InputError, match="not been calculated"):
        rfsim.read_matrix("rows.xlsx")
    case("xlsx_merged_cells")
    assert waves("pandas.xlsx") == pytest.approx({"bias=0": polar(-1, 5.8), "bias=5": polar(-1, 155.8)})
    assert_close(rfsim.read_network("header.xlsx").s[0, :, 0], polar([-10, -1], [20, 50]))
    (folder / "header.csv").write_text("Freq,S11,,S21,\nGHz,dB,deg,dB,deg\n5.8,-10,20,-1,50\n")
    assert_close(rfsim.read_network("header.csv").s[0, :, 0], polar([-10, -1], [20, 50]))
    case("xlsx_strict")
    assert "save it as an ordinary Excel workbook" in run("check cell.xlsx").stderr


def test_the_file_beside_an_open_workbook_is_passed_over(case):
    case("xlsx_owner_file")
    assert loaded("design.toml")[0].model.cells[0].names == ("cell_0V.xlsx", "cell_5V.xlsx")


@pytest.mark.parametrize("name", ["codes_workbook_sheet_advice", "xlsx_sheet_cannot_be_named"])
def test_the_only_sheet_of_numbers_is_taken(name, case):
    (path,) = case(name).glob("*.xlsx")
    model = loaded("design.toml")[0].model

    def read():
        return rfsim.read_settings(model, path) if "codes" in name else rfsim.read_matrix(path)

    before, book = read(), openpyxl.load_workbook(path)
    other = book.copy_worksheet(book.worksheets[0])
    book.save(path)
    with pytest.raises(rfsim.InputError, match="hide all but one") as refusal:
        read()
    assert not re.search("sheet =|--sheet", str(refusal.value))
    for sheet in (other, book.worksheets[1]):
        sheet.sheet_state = "hidden"
    book.save(path)
    assert (read() == before).all()


def transfers(log):
    return np.array([one.transfer for one in log.measurements])


def test_rows_in_any_order_and_matlabs_axes(case):
    folder = case("measurement_rows_order")
    box = loaded("design.toml")[0].model
    rising = read_log(box, folder / "rising.csv")
    for name in ("byfreq.csv", "falling.csv"):
        other = read_log(box, folder / name)
        assert np.array_equal(other.settings, rising.settings)
        assert_close(transfers(other), transfers(rising))
    case("mat_log_matlab_axis_order")
    box, saved = loaded("surface.toml")[0].model, loadmat("log.mat")
    assert_close(transfers(read_log(box, folder / "log.mat")).ravel(), saved["S"][1, 0, 1])
    savemat("two.mat", {"settings": saved["settings"], "S": saved["S"][:, :, :2], "f": saved["f"][:, :2]})
    with pytest.warns(rfsim.InputWarning, match="taken as in MATLAB"):
        assert_close(transfers(read_log(box, folder / "two.mat")).ravel(), saved["S"][1, 0, 1])
    savemat("bad.mat", {"settings": saved["settings"], "S": saved["S"][:1], "f": saved["f"]})
    with pytest.raises(rfsim.InputError, match=r"S, of shape \(1, 2, 3, 40\).*\(2, 2, 3, 40\), serves"):
        read_log(box, folder / "bad.mat")


def readings_db():
    rng = np.random.default_rng(0)
    paths, codes = 1e-3 * np.exp(2j * np.pi * rng.random(16)), rng.integers(0, 2, (200, 16))
    return codes, np.round(40 * np.log10(abs(0.02 + (1 - 2 * codes) @ paths))) / 2


def test_readings_in_db_are_not_taken_for_magnitudes(case):
    case("db_readings_tune_to_minimum")
    codes, db = readings_db()
    np.savez("rssi.npz", settings=codes, H=db)
    for flag in ("--magnitudes", ""):
        done = run(f"calibrate surface.toml --measurements rssi.npz --out cal {flag}")
        assert done.exit_code == 2 and "look like readings in dB; give 10 ** (dB / 20)" in done.stderr
    keys = {"cell": rfsim.Reflector(bits=1), "frequency": "2.45 GHz", "magnitudes": True}
    for readings in (db, db + 0j, db + 33.5 - 5):
        with pytest.raises(rfsim.InputError, match="readings in dB"):
            rfsim.learn(np.pi * codes, list(readings), **keys)
    with pytest.warns(rfsim.InputWarning, match="more than a passive surface can receive"):
        learned = rfsim.learn(np.pi * codes, list(db + 70), **keys)
    with pytest.warns(rfsim.InputWarning, match="above 0 dB, which no passive surface receives"):
        rfsim.optimize(learned.model, rfsim.ReceivedPower())


def test_magnitudes_alone_serve_wherever_measurements_are_read(case):
    folder = case("rssi_table_refused")
    codes, db = readings_db()
    header = ",".join(f"cell{k + 1}" for k in range(16)) + ",RSSI (dBm)"
    np.savetxt("log.csv", np.c_[codes, db], "%g", ",", header=header, comments="")
    said = run("calibrate surface.toml --measurements log.csv --out cal").stderr
    heading = re.search("a column headed (.*) alone is enough", said)[1]
    (folder / "log.csv").write_text((folder / "log.csv").read_text().replace("RSSI (dBm)", heading))
    done = run("calibrate surface.toml --measurements log.csv --out cal")
    # Full coupling has 168 complex unknowns, and takes three magnitudes for each real one.
    assert done.exit_code == 0 and "about 1008 for full coupling" in done.stdout
    (folder / "plan").mkdir()
    (folder / "plan" / "1.csv").write_text(",".join(map(str, codes[0])))
    for text in ("S21 (dB)\n-30.5\n", "Frequency (GHz),S21 (dB)\n2.45,-30.5\n"):
        (folder / "plan" / "1_rssi.csv").write_text(text)
        read = read_folder(loaded("surface.toml")[0].model, folder / "plan")
        assert transfers(read).item() == pytest.approx(polar(-30.5, 0))
    done = run("trim cal/design.toml --settings plan/1.csv --measured plan/1_rssi.csv --out trim")
    assert done.exit_code == 0 and "-30.50" in done.stdout

    (folder / "odd.csv").write_text("Freq (GHz),Betrag_dB,Winkel_deg\n2.45,-30.5,10\n")
    said = run("trim cal/design.toml --settings plan/1.csv --measured odd.csv --out trim2").stderr
    assert "Those are options of rfsim convert" in said
    converted("odd.csv", options(said, "--column"))
    assert run("trim cal/design.toml --settings plan/1.csv --measured out.ts --out trim2").exit_code == 0


def test_advice_on_sweeps_can_be_followed(case):
    rows = [f"{a},{b},-1,{90 * (2 * a + b)}" for a in (0, 1) for b in (0, 1)]
    (case("semicolon_in_heading") / "a.csv").write_text("\n".join(["va,vg,S11 (dB),S11 (deg)", *rows]))
    said = run("check a.csv --states").stderr
    assert list(waves("a.csv", options(said, "--where")).values()) == pytest.approx(polar(-1, [0, 180]))
    assert len(waves("a.csv", options(said, "--controls"))) == 4
    for key, count in (("where", 2), ("controls", 4)):
        assert len(rfsim.read_states("a.csv", **{key: advised(said, key)[0]}).names) == count


def test_an_entry_that_only_the_title_names(case):
    (case("semicolon_in_heading") / "a.csv").write_text(
        "Cell 3, S11\nf (GHz),mag (dB),phase (deg)\n1,-6,90\n"
    )
    said = run("check a.csv").stderr
    assert "line 1 ('Cell 3, S11') names S11" in said
    assert converted("a.csv", options(said, "--column")).s.item() == pytest.approx(polar(-6, 90))
