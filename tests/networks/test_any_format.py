"""One network gives one result, whatever format it comes in and whichever command or key reads it."""

import warnings

import numpy as np
import openpyxl
import pytest
import scipy.io

import rfsim
from rfsim.networks.formats.reader import read_runs
from rfsim.networks.formats.runs import Source

from support import GRID, ROOT, assert_close, command, random_network

PUBLIC = ROOT.parent / "shared" / "public"
NETWORK = random_network(np.random.default_rng(5), 5)
PLACES = list(np.ndindex(5, 5))
FORMATS = {
    "a.s5p": {},
    "a.mdf": {"where": {"gap": 2}},
    "a.cti": {},
    "a.csv": {},
    "z.csv": {},
    "a.xlsx": {"sheet": "Link"},
    "a.mat": {"variable": "Zs{2}", "parameter": "Z"},
    "sweep.mat": {"parameter": "S"},
    "a.npz": {"parameter": "Y"},
    "a.npy": {"parameter": "S"},
    "matrix.csv": {"parameter": "Z"},
}


@pytest.fixture(autouse=True)
def guesses_are_allowed(unexpected_warnings_fail):
    warnings.simplefilter("ignore", rfsim.InputWarning)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Z and Y are scikit-rf's, so that the conversions are checked too."""
    folder, s = tmp_path_factory.mktemp("formats"), NETWORK.s

    def rows(data):
        return [
            [f, *matrix.ravel().view(float).tolist()] for f, matrix in zip(GRID.tolist(), data, strict=True)
        ]

    def lines(table, mark):
        return "".join(mark.join(map(str, row)) + "\n" for row in table)

    def header(letter):
        return ["f (Hz)", *(f"{part} {letter}{i + 1}{j + 1}" for i, j in PLACES for part in ("re", "im"))]

    NETWORK.write_touchstone(str(folder / "a.s5p"), format_spec_A="{:.17g}", format_spec_B="{:.17g}")
    names = [f"S[{i + 1},{j + 1}]" for i, j in PLACES]
    (folder / "a.mdf").write_text(
        "".join(
            f"VAR gap = {gap}\nBEGIN SP\n% freq {' '.join(names)}\n{lines(rows(s * gap / 2), ' ')}END\n"
            for gap in (1, 2)
        )
    )
    blocks = (lines([[v.real, v.imag] for v in s[:, i, j]], ",") for i, j in PLACES)
    (folder / "a.cti").write_text(
        "CITIFILE A.01.00\nVAR freq MAG 2\n"
        + "".join(f"DATA {name} RI\n" for name in names)
        + "VAR_LIST_BEGIN\n1e9\n1.1e9\nVAR_LIST_END\n"
        + "".join(f"BEGIN\n{block}END\n" for block in blocks)
    )
    (folder / "a.csv").write_text(lines([header("S"), *rows(s)], ","))
    (folder / "z.csv").write_text(lines([header("Z"), *rows(NETWORK.z.copy())], ";"))
    book = openpyxl.Workbook()
    for sheet, data in ((book.active, s / 2), (book.create_sheet("Link"), s)):
        for row in [header("S"), *rows(data)]:
            sheet.append(row)
    book.save(folder / "a.xlsx")
    cells = np.empty(2, object)
    cells[:] = list(NETWORK.z[::-1])
    scipy.io.savemat(folder / "a.mat", {"Zs": cells})
    scipy.io.savemat(folder / "sweep.mat", {"S": np.moveaxis(s, 0, 2), "freq_GHz": GRID / 1e9})
    np.savez(folder / "a.npz", Y=NETWORK.y, f=GRID)
    np.save(folder / "a.npy", s[0])
    (folder / "matrix.csv").write_text(lines(NETWORK.z[0].tolist(), ","))
    rfsim.write_touchstone(random_network(np.random.default_rng(6), 4), folder / "probes.s4p")
    return folder


@pytest.mark.parametrize("name", FORMATS)
def test_python_and_the_commands_read_it(name, folder, tmp_path):
    network = rfsim.read_network(folder / name, frequency="1 GHz", **FORMATS[name])
    assert_close(network.s, NETWORK.s[: len(network.f)], 1e-13)
    assert network.name == name and network.f[0] == 1e9
    options = []
    for key, value in FORMATS[name].items():
        options += [
            "--file-parameter" if key == "parameter" else f"--{key}",
            "gap=2" if key == "where" else value,
        ]
    options += ["--frequency", "1 GHz"]
    assert command("convert", folder / name, tmp_path / "b.s5p", *options).exit_code == 0
    for other in (folder / name, folder / "a.s5p"):
        assert command("compare", tmp_path / "b.s5p", other, "--tolerance", 1e-12, *options).exit_code == 0
    done = command("check", folder / name, *options)
    assert "Not reciprocal" in done.stdout and done.exit_code == 1


@pytest.mark.parametrize("model", ["structure", "stack"])
def test_every_format_gives_the_same_design(model, folder):
    (path := folder / f"{model}.toml").write_text(
        {
            "structure": "[structure]\nsources = 1\nprobes = 2\n"
            'loads = [{ kind = "diagonal", ports = "3-5" }]',
            "stack": "[stack]\ninputs = 2",
        }[model]
        + '\n[cells]\nbits = 2\n[target]\nkind = "power"\nfrequency = "1 GHz"'
    )
    results = []
    for name, keys in FORMATS.items():
        entry = {"file": name, **keys}
        overrides = {f"structure.{key}": value for key, value in entry.items()}
        design = rfsim.load_design(
            path, overrides if model == "structure" else {"stack.channels": [entry, "probes.s4p"]}
        )
        result = rfsim.optimize(design.model, design.target, starts=1)
        results.append((result.settings, design.model.transfer(result.settings)))
        assert (results[-1][0] == results[0][0]).all(), name
        assert_close(results[-1][1], results[0][1], 1e-12)


def test_a_channel_matrix_without_parameter_stays_one_way(folder):
    (path := folder / "one_way.toml").write_text(
        '[stack]\nchannels = ["matrix.csv", "a.npy"]\n[target]\nkind = "power"\nfrequency = 1e9'
    )
    feed = rfsim.load_design(path).model.channels[0]
    assert_close(feed.s[0, 5:, :5], NETWORK.z[0])
    assert not feed.s[0, :5].any()


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("a.mdf", {}, r"holds 2 networks, with gap = 1, 2\. Pick one, as in where = \{ gap = 1 \}"),
        ("a.npy", {"parameter": "S"}, "gives no frequency"),
        ("a.mat", {"parameter": "Z"}, r"several arrays \(Zs\{1\}, Zs\{2\}\)"),
        ("a.npz", {"parameter": "Y", "frequency": [1e9, 2e9, 3e9]}, "3 frequencies for 2 matrices"),
        ("a.s5p", {"parameter": "Z"}, "parameter does not apply to a Touchstone file"),
        ("a.csv", {"sheet": "Link"}, "only an .xlsx workbook has sheets"),
    ],
)
def test_refusals(name, keys, cause, folder):
    with pytest.raises(rfsim.InputError, match=f"{name}: .*{cause}"):
        rfsim.read_network(folder / name, **keys)


def test_one_triangle_is_mirrored_with_a_warning(tmp_path):
    (path := tmp_path / "a.csv").write_text("f (GHz),S11,S21,S22\n1,0.1j,0.2j,0.3j")
    with pytest.warns(rfsim.InputWarning, match="taken as reciprocal"):
        assert rfsim.read_network(path).s.tolist() == [[[0.1j, 0.2j], [0.2j, 0.3j]]]


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="other people's files are not part of the project")
def test_public_sweeps_and_tables_convert_and_compare_equal(tmp_path):
    paths = [path for form in ("*.ct*", "*.cit*", "*.md[fi]*", "*.csv") for path in PUBLIC.glob(f"*/{form}")]
    assert len(paths) >= 9
    for path in paths:
        run = read_runs(Source(path))[-1]
        where = [word for pair in run.variables.items() for word in ("--where", "=".join(pair))]
        assert command("convert", path, tmp_path / "a.ts", "--z0", "keep", *where).exit_code == 0, path
        assert command("compare", path, tmp_path / "a.ts", "--tolerance", 1e-12, *where).exit_code == 0, path
