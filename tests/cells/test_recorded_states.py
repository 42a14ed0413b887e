"""Cells as labs record them: in one file, with parameters, with more ports, and inside fixtures."""

import json

import numpy as np
import pytest
import skrf

import rfsim

from support import (
    GRID,
    ROOT,
    assert_close,
    cascade,
    command,
    measured_states,
    network,
    random_channels,
    random_network,
)

PUBLIC = ROOT.parent / "shared" / "public"
needs_public = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="other people's files are not part of the project"
)
pytestmark = pytest.mark.filterwarnings("ignore::rfsim.InputWarning")
PLACES = [(0, 0), (1, 0), (0, 1), (1, 1)]


def write(folder, **networks):
    for name, own in networks.items():
        rfsim.write_touchstone(own, folder / f"{name}.s{own.nports}p", z0="keep")


def write_states(folder, states):
    write(folder, **{f"V{k}": state for k, state in enumerate(states)})


def write_design(folder, cells):
    channels = random_channels(np.random.default_rng(1), (2, 3, 3, 2))
    write(folder, **{f"c{k}": channel for k, channel in enumerate(channels)})
    (folder / "d.toml").write_text(
        '[stack]\nchannels = ["c0.s5p", "c1.s6p", "c2.s5p"]\ninputs = 2\n'
        f'[target]\nkind = "dft"\nshape = [2, 1]\nfrequency = 1e9\n{cells}'
    )
    return folder / "d.toml"


def all_of(cell):
    return np.stack([cell.table(f) for f in GRID], axis=1)


def test_one_cell_in_four_formats_gives_one_design(tmp_path):
    states = measured_states(6)
    write_states(tmp_path, states)

    def row(k, point, mark):
        s = states[k].s[point]
        return mark.join([f"{GRID[point]}", *(f"{s[at].real:.17g}{mark}{s[at].imag:.17g}" for at in PLACES)])

    head = "BEGIN ACDATA\n# Hz S RI R 50\n% F n11x n11y n21x n21y n12x n12y n22x n22y"
    mixed = [3, 0, 5, 1, 4, 2]
    (tmp_path / "a.mdf").write_text(
        "".join(f"VAR V = {k}\n{head}\n{row(k, 0, ' ')}\n{row(k, 1, ' ')}\nEND\n" for k in mixed)
    )
    names = ",".join(f"{part} S{i + 1}{j + 1}" for i, j in PLACES for part in ("re", "im"))
    (tmp_path / "a.csv").write_text(
        f"V,f (Hz),{names}\n" + "".join(f"{k},{row(k, p, ',')}\n" for p in (1, 0) for k in mixed)
    )
    lines = [
        "CITIFILE A.01.00",
        "VAR V MAG 6",
        "VAR freq MAG 2",
        *(f"DATA S[{i + 1},{j + 1}] RI" for i, j in PLACES),
    ]
    for values in (mixed, GRID):
        lines += ["VAR_LIST_BEGIN", *map(str, values), "VAR_LIST_END"]
    for i, j in PLACES:
        lines += [
            "BEGIN",
            *(f"{v.real:.17g},{v.imag:.17g}" for k in mixed for v in states[k].s[:, i, j]),
            "END",
        ]
    (tmp_path / "a.cti").write_text("\n".join(lines))
    results = []
    for name in ("V*.s2p", "a.mdf", "a.cti", "a.csv"):
        design = rfsim.load_design(write_design(tmp_path, f'[cells]\nstates = "{name}"'))
        assert_close(all_of(design.model.cells[0]), np.array([state.s for state in states]), 1e-15)
        results.append(result := rfsim.optimize(design.model, design.target, starts=1))
        assert (result.settings == results[0].settings).all()
        assert result.error == pytest.approx(results[0].error, rel=1e-12)
        rfsim.write_settings(design.model, result.settings, tmp_path / "s.csv")
        assert (rfsim.read_settings(design.model, tmp_path / "s.csv") == result.settings).all()


def test_a_table_without_frequencies_serves_a_layer_and_a_ris(tmp_path):
    (tmp_path / "t.csv").write_text("state,bias (V),mag,phase (deg)\n1,0,0.5,90\n0,7,0.8,0\n")
    design = rfsim.load_design(write_design(tmp_path, '[cells.layer.2]\nstates = "t.csv"'))
    cell = design.wideband.cells[1]
    assert cell.names == ("state=0", "state=1") and cell.controls.tolist() == [7, 0]
    assert design.wideband.frequencies.tolist() == GRID.tolist()
    assert_close(cell.network(1, [1e6, 1e11]).s, np.array([[[0, 0.5j], [0.5j, 0]]] * 2))
    (tmp_path / "r.toml").write_text(
        '[structure]\nfile = "c0.s5p"\nsources = 1\nprobes = 2\n'
        'loads = [{ kind = "diagonal", ports = "3-5" }]\n'
        '[cells]\nstates = "t.csv"\ninterpolate = true\n[target]\nkind = "power"\nfrequency = 1e9'
    )
    for ris in (
        rfsim.load_design(tmp_path / "r.toml").model.cells[0],
        rfsim.read_states(tmp_path / "t.csv", ports=1),
    ):
        assert_close(ris.table(5e9), np.array([[[0.8]], [[0.5j]]]))


@pytest.mark.parametrize("interpolate", ["true", "false"])
def test_a_table_is_tuned_as_its_states_are(interpolate, tmp_path):
    rows = [(k, 0.9 - 0.02 * k, 45 * k) for k in range(8)]
    (tmp_path / "t.csv").write_text("V,mag,deg\n" + "\n".join(",".join(map(str, row)) for row in rows))
    write_states(
        tmp_path, [network(size * np.exp(1j * np.radians(deg)) * (1 - np.eye(2))) for _, size, deg in rows]
    )
    errors = []
    for name in ("t.csv", "V*.s2p"):
        design = rfsim.load_design(
            write_design(tmp_path, f'[cells]\nstates = "{name}"\ninterpolate = {interpolate}')
        )
        errors.append(rfsim.optimize(design.model, design.target, starts=1).error)
    assert errors[0] == pytest.approx(errors[1], abs=1e-6)


def test_what_a_table_lacks_is_told(tmp_path):
    (path := tmp_path / "t.csv").write_text("state,S11,S21\non,0.1j,0.5j\noff,0.2j,0.4\n")
    with pytest.warns(rfsim.InputWarning, match="assumed S12 = S21 and S22 = S11"):
        cell = rfsim.read_states(path)
    assert cell.names == ("on", "off") and cell.controls is None
    assert_close(cell.table(1e9)[0], np.array([[0.1j, 0.5j], [0.5j, 0.1j]]))
    assert rfsim.read_states(path, ports=1).table(1e9).ravel().tolist() == [0.1j, 0.2j]
    with pytest.raises(rfsim.InputError, match="does not give the reflection"):
        rfsim.read_states(path, ports=2)


def test_one_variable_is_picked_and_the_rest_are_held(tmp_path):
    rows = [f"{c},{t},{10 * k + t}" for k, c in enumerate(("500fF", "1pF", "2pF")) for t in (0, 30)]
    (path := tmp_path / "t.csv").write_text("\n".join(["C,theta [deg],phase [deg]", *rows]))
    with pytest.raises(
        rfsim.InputError, match=r"sweeps C = 500fF, 1pF, 2pF; theta = 0, 30.*where = { theta = 0 }"
    ):
        rfsim.read_states(path)
    cell = rfsim.read_states(path, where={"Theta": 30})
    assert cell.names == ("C=500fF", "C=1pF", "C=2pF") and cell.controls.tolist() == [5e-13, 1e-12, 2e-12]
    assert np.angle(cell.table(1e9)[:, 1, 0], deg=True) == pytest.approx([30, 40, 50])
    assert rfsim.read_states(path, where={"C": "0.5 pF"}).controls.tolist() == [0, 30]
    for keys, cause in [
        ({"where": {"theta": 5}}, "its values are 0, 30"),
        ({"controls": "L"}, "no parameter 'L'"),
    ]:
        with pytest.raises(rfsim.InputError, match=cause):
            rfsim.read_states(path, **keys)


@pytest.mark.parametrize(
    "header",
    [
        "Parameters = {{h=1; Vb={}}}",
        "Variables:\n  $Vb = '{}V'\n  h = '1mm'",
        "< PARAMS\n< Vb = {}\n< END PARAMS",
    ],
)
def test_headers_give_controls_and_leave_the_order(header, tmp_path):
    for name, volts, state in zip("abc", (5, -1, 2.5), measured_states(3), strict=True):
        state.comments = header.format(volts)
        write(tmp_path, **{name: state})
    for keys in ({}, {"controls": "Vb"}):
        cell = rfsim.read_states(tmp_path / "*.s2p", **keys)
        assert cell.names == ("a.s2p", "b.s2p", "c.s2p") and cell.controls.tolist() == [5, -1, 2.5]


@pytest.mark.parametrize("ports", [1, 2])
def test_a_cell_is_recovered_from_its_fixtures(ports, tmp_path):
    rng = np.random.default_rng(2)
    cells = [random_network(rng, ports) for _ in range(3)]
    left, right = random_network(rng, 2, mixed=True), random_network(rng, 2, mixed=True)
    write_states(tmp_path, [left**cell**right if ports == 2 else left**cell for cell in cells])
    write(tmp_path, left=left, right=right)
    cell = rfsim.read_states(tmp_path / f"*.s{ports}p", fixtures=["left.s2p", "right.s2p"][:ports])
    assert_close(all_of(cell), np.array([own.s for own in cells]), 1e-9)
    if ports == 2:
        write_states(tmp_path, [left**cell ** left.flipped() for cell in cells])
        cell = rfsim.read_states(tmp_path / "V*.s2p", fixtures="left.s2p")
        assert_close(all_of(cell), np.array([own.s for own in cells]), 1e-9)


@pytest.mark.parametrize("z0", [50.0, 377.0])
@pytest.mark.parametrize("ports", [1, 2])
def test_a_reference_takes_out_a_matched_fixture_from_every_entry(ports, z0, tmp_path):
    rng = np.random.default_rng(3)
    cells = [network(random_network(rng, ports).s, z0=z0) for _ in range(3)]
    half = network(np.multiply.outer([0.8j, -0.7 + 0.1j], [[0, 0.9], [np.exp(0.3j), 0]]), z0=z0)
    standard = network([[0, 1], [1, 0]] if ports == 2 else [[-1]], z0=z0)
    *states, reference = [half**own**half if ports == 2 else half**own for own in [*cells, standard]]
    (tmp_path / "s").mkdir()
    write_states(tmp_path / "s", states)
    write(tmp_path / "s", ref=reference)
    cell = rfsim.read_states(tmp_path / "s" / "*", reference=f"ref.s{ports}p")
    assert_close(all_of(cell.referred_to(z0)), np.array([own.s for own in cells]), 1e-12)
    if ports == 2:
        short = rfsim.read_states(tmp_path / "s" / "*", reference="ref.s2p", ports=1, termination="short")
        ended = [(own ** network([[-1]], z0=z0)).s for own in cells]
        assert_close(all_of(short.referred_to(z0)), np.array(ended))
        keys = 'states = "s/*.s2p"\nreference = "REF.s2p"\nfixtures = "half.s2p"'
        write(tmp_path, half=half)
        sources = rfsim.load_design(write_design(tmp_path, f"[cells]\n{keys}")).sources
        assert {"s/ref.s2p", "half.s2p", "s/V2.s2p"} <= {
            name.replace("REF", "ref") for name in sources.checksums
        }


def test_a_plate_with_the_states_floquet_ports_or_in_their_file(tmp_path):
    write_states(tmp_path, [network(np.diag([0.3, value])) for value in (0.4j, -0.2)])
    write(tmp_path, plate=network(np.diag([0.9, 0.5j])))
    (tmp_path / "t.csv").write_text("state,re,im\na,0,0.4\nplate,0,0.5\nb,-0.2,0")
    for cell in (
        rfsim.read_states(tmp_path / "*.s2p", reference="plate.s2p", ports=2),
        rfsim.read_states(tmp_path / "t.csv", reference="plate", ports=1),
    ):
        assert_close(cell.table(1e9).ravel(), np.array([-0.8, -0.4j]))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"reference": "none.s2p"}, "reference: .*no such file"),
        ({"reference": "plate.s1p"}, "they need a through"),
        ({"reference": "open.s2p"}, "passes nothing"),
        ({"fixtures": "open.s2p"}, "cannot be removed at 1 GHz"),
        ({"fixtures": "line.s2p"}, "S12 and S22 were not measured"),
        ({"ports": 1, "termination": "short"}, "S12 and S22 were not measured"),
        ({"ports": 2}, "S12 and S22 were not measured"),
        ({"ports": "1,3"}, "no port 3"),
        ({"termination": "open"}, "needs ports"),
    ],
)
def test_refusals(keys, cause, tmp_path):
    write_states(tmp_path, [network([[0.1, 0], [t, 0]]) for t in (0.5, 0.5j)])
    write(tmp_path, plate=network([[-1]]), open=network(np.eye(2)), line=network([[0, 1j], [1j, 0]]))
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.read_states(tmp_path / "V*.s2p", **keys)


@needs_public
def test_the_measured_shifter_over_its_through_exports_what_scikit_rf_cascades(tmp_path):
    folder = PUBLIC / "maps_shifter"
    through = skrf.Network(str(folder / "ref.s2p"))
    channels = random_channels(np.random.default_rng(4), (1, 2, 1), f=through.f)
    write(tmp_path, a=channels[0], b=channels[1])
    (tmp_path / "d.toml").write_text(
        f'[stack]\nchannels = ["a.s3p", "b.s3p"]\ninputs = 1\n[target]\nkind = "power"\nfrequency = 5e9\n'
        f'[cells]\nstates = "{folder.as_posix()}/*.s2p"\nreference = "ref.s2p"'
    )
    assert len(rfsim.load_design(tmp_path / "d.toml").model.cells[0].names) == 16
    assert command("run", tmp_path / "d.toml", "--out", tmp_path / "out").exit_code == 0
    layer, t = np.zeros((2, 4, 4), complex), through.s.copy()
    t[:, 0, 0] = t[:, 1, 1] = np.sqrt(t[:, 0, 1] * t[:, 1, 0])
    for k, row in enumerate((tmp_path / "out" / "settings.csv").read_text().splitlines()[1:]):
        layer[:, k::2, k::2] = skrf.Network(str(folder / row.split(",")[3])).s / t
    exported = skrf.Network(str(tmp_path / "out" / "sim.s2p"))
    assert_close(exported.s, cascade(channels, [network(layer, through.f)], 1).s)


@needs_public
def test_the_sonnet_sweep_takes_its_lengths():
    cell = rfsim.read_states(PUBLIC / "sonnet_sweep" / "*.s2p", controls="BusLengthControl")
    assert cell.controls.tolist() == [100, 600, 1100, 1600]


def test_check_describes_a_set_and_keeps_its_verdicts(tmp_path):
    phases, sizes = np.array([170, 270, 350, 80]), [0.5, 1, 1, 0.1]
    waves = sizes * np.exp(1j * np.radians(phases))
    write_states(tmp_path, [network([[0, t], [t, 0]], z0=377.0) for t in waves])
    write(tmp_path, ref=network([[0, 1], [1, 0]], z0=377.0))
    files = sorted(tmp_path.glob("*.s2p"), key=lambda path: path.name.lower(), reverse=True)
    done = command("check", *files, "--json")
    records = json.loads(done.stdout)
    assert done.exit_code == 0 and not done.stderr and [r["file"] for r in records] == list(map(str, files))
    figures = records[0]["set"]
    assert [figures[key] for key in ("count", "coverage_deg", "largest_step_deg")] == pytest.approx(
        [4, 260, 90]
    )
    assert figures["loss_db"]["max"] == pytest.approx(20) and "set" not in records[-1]
    assert figures["rms_error_deg"] == pytest.approx(np.std([-10, 0, -10, -10]))
    misses = (np.arange(0, 360, 0.01)[:, None] - phases + 180) % 360 - 180
    assert figures["rms_rounding_deg"] == pytest.approx(np.sqrt((misses**2).min(axis=1).mean()), rel=1e-6)
    assert "left out         ref.s2p" in command("check", *files).stdout
    assert "coverage" not in command("check", files[0], files[-1]).stdout
    done = command("check", *files, "--reference", "ref.s2p", "--plot", tmp_path / "a.svg")
    assert "4 states" in done.stdout and "RMS phase error" in (tmp_path / "a.svg").read_text()
    assert command("check", files[0], "--states").exit_code == 2


def test_check_describes_one_file(tmp_path):
    done = command("check", ROOT / "tests" / "faults" / "states_in_one_file" / "shifter.mdf")
    assert done.exit_code == 0 and "MDIF" in done.stdout and "270.0°" in done.stdout
    (path := tmp_path / "t.csv").write_text("a,b,dB,deg\n0,0,-1,0\n0,1,-1,50\n1,0,-1,0\n1,1,1,70")
    done = command("check", path)
    assert done.exit_code == 1 and "of which 1 fail" in done.stdout and "Fix all but one" in done.stdout
    done = command("check", path, "--where", "a=0", "--plot", tmp_path / "a.png")
    assert "50.0°" in done.stdout and "every frequency" in done.stdout and (tmp_path / "a.png").exists()
    path.write_text("V,S11,S21\n0,0.6j,0.8+0j\n1,0.6+0j,0.8j")
    assert command("check", path).exit_code == 0
