"""Each solver's file gives the field that was written into it, or is refused by name and line."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import rfsim

from far_fields import (
    HZ,
    LIGHT,
    ShortDipoles,
    rows,
    sphere,
    sphere_axes,
    volts,
    write_ffd,
    write_ffs,
    write_set,
)
from support import ROOT, assert_close, command, network

PUBLIC = ROOT.parent / "shared" / "public" / "patterns"
needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public far-field files are absent")
NEC = Path(__file__).with_name("two_dipoles.out")
ANTENNA = ShortDipoles(3)
BETWEEN = np.array([0, 1.3, 47.1, 90, 133.3, 178.2, 180]), np.array([33, 359.1, 0.4, 181, 272.5, 100, 7])


def assert_holds(patterns, ports=(0,), hz=HZ, within=2e-4):
    expected = np.moveaxis(ANTENNA.fields(*BETWEEN, hz)[list(ports)], -1, 1)
    assert_close(patterns.fields(*BETWEEN, hz), expected, within)


def write_ffe(path, blocks, quantity="Realised Gain", share=1.0):
    """`blocks` are pairs of a frequency and a field. `share` of the incident power is behind the gains."""
    text = "##File Type: Far field\n##File Format: 8\n** A comment\n"
    theta, phi = np.meshgrid(*sphere(10))
    for hz, field in blocks:
        text += f"\n#Request Name: FarField1\n#Frequency: {hz:E}\n#No. of Theta Samples: 19\n"
        text += f"#No. of Phi Samples: 37\n#Result Type: {quantity}\n#No. of Header Lines: 1\n"
        text += f'# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "{quantity}(Total)"\n'
        text += rows(theta, phi, *volts(field, 0.0025).T, 10 * np.log10((abs(field.T) ** 2).sum(0) / share))
    path.write_text(text)
    return path


def write_export(path, quantity="E", unit="V/m", theta=None, phi=None, turned=False):
    theta, phi = np.meshgrid(
        sphere(10)[0] if theta is None else theta, sphere(10)[1][:-1] if phi is None else phi
    )
    field = ANTENNA.fields(theta, phi)[0] * np.where(turned & (theta < 0), -1, 1)[..., None]
    sizes = abs(volts(field, 0.5) if quantity == "E" else field)
    sizes = 20 * np.log10(sizes) if "dB" in unit else sizes if quantity == "E" else sizes**2
    phases = np.angle(field, deg=True)
    text = f"Theta [deg.]  Phi   [deg.]  Abs({quantity:4})[{unit:6}]   "
    text += f"Abs(Theta)[{unit:6}]  Phase(Theta)[deg.]  "
    text += f"Abs(Phi  )[{unit:6}]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]\n{'-' * 99}\n"
    path.write_text(
        text
        + rows(
            theta, phi, 0 * phi, sizes[..., 0], phases[..., 0], sizes[..., 1], phases[..., 1], 0 * phi + 40
        )
    )
    return path


def write_cut(path, components=1, conical=False, frequencies=(HZ,), title="Field data in cuts"):
    text = ""
    for hz in frequencies:
        for fixed in range(0, 181 if conical else 180, 10):
            swept = np.arange(-180, 181, 10.0)
            theta, phi = (fixed, swept) if conical else (swept, fixed)
            _, along_theta, along_phi = sphere_axes(theta, phi)
            field = ANTENNA.fields(theta, phi, hz)[0]
            vector = field[:, :1] * along_theta + field[:, 1:] * along_phi
            cos, sin = (np.reshape(f(np.radians(phi)), (-1, 1)) for f in (np.cos, np.sin))
            co, cross = along_theta * cos - along_phi * sin, along_theta * sin + along_phi * cos
            hands = (co - 1j * cross) / np.sqrt(2), (co + 1j * cross) / np.sqrt(2)
            axes = {1: (along_theta, along_phi), 2: hands, 3: (co, cross)}[components]
            text += f"{title.format(hz / 1e9)}\n-180 10 37 {fixed} {components} {1 + conical} 2\n"
            text += rows(*((vector * axis.conj()).sum(axis=1) for axis in axes))
    path.write_text(text)
    return path


WRITERS = {
    "a.ffd": lambda path: write_ffd(path, {HZ: ANTENNA.sampled()[0]}),
    "a.ffs": lambda path: write_ffs(path, {HZ: ANTENNA.sampled()[0]}),
    "a.ffe": lambda path: write_ffe(path, [(HZ, ANTENNA.sampled()[0])]),
    "a.txt": write_export,
    "a.cut": write_cut,
}
SPELLINGS = {
    "as written": str,
    "windows": lambda text: "\ufeff" + text.replace("\n", " \r\n") + "\r\n\r\n",
    "commas": lambda text: re.sub(r"(?<=\d) (?=[-\d])", ", ", text),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", re.sub(r"(?<=\d) (?=[-\d])", ";", text)),
    "fortran": lambda text: re.sub(r"(?<=\d{9})e(?=[-+]\d\d )", "D", text).rstrip(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_field(name, spelling, tmp_path):
    path = WRITERS[name](tmp_path / name)
    path.write_bytes(SPELLINGS[spelling](path.read_text()).encode())
    assert_holds(rfsim.read_patterns(path))


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused_by_name_and_line(name, tmp_path):
    path = WRITERS[name](tmp_path / name)
    text = path.read_text()
    line_end = text.index("\n", len(text) // 3 + 999) + 1
    for end in (line_end, line_end + 20, len(text) - 3, len(text) - 9, text.index("\n") + 1):
        path.write_text(text[:end])
        with pytest.raises(rfsim.InputError, match=rf"{name}: line \d+: .*cut short"):
            rfsim.read_patterns(path)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("a.ffd", "0 180 19", "0 180 1000000000000", "line 1: 1e.12 cannot be the number of values"),
        ("a.ffd", "0 360 37", "0 360 3000000", "line 2: the header promises 57,000,000 rows"),
        ("a.ffd", "Frequencies 1", "Frequencies 9999999", "line 3: the header promises"),
        ("a.ffd", "0 180 19", "0 180 18", "line 671: the header promised no more"),
        ("a.ffd", "Frequency 3", "Frequency -3", 'line 4: "Frequency" and a number above zero'),
        ("a.ffs", "37 19", "3700000 1900000", "line 28: the header promises"),
        ("a.ffs", "Frequencies\n1", "Frequencies\n1e15", "line 10: 1e.15 cannot be"),
        ("a.ffs", "\nFarfield", "\nMultipoles", "line 7: the data type is 'Multipoles'"),
        ("a.ffs", "\n0.000000000e+00 1.000000000e+01", "\n0 nan", "line 32: a row of 6 finite numbers"),
        ("a.ffs", "\n3.600000000e+02 1.000000000e+01", "\n0 90", r"line \d+: θ = 90°, φ = 0° comes twice"),
        ("a.ffe", "Samples: 19", "Samples: 19000000", "line 8: the header promises"),
        ("a.ffe", "Far field", "Electric near field", "line 1: the file type is"),
        ("a.ffe", "#Result", "#Incident Wave Direction: (0, 0)\n#Result", "scattered from a plane wave"),
        ("a.ffe", "Im(Ephi)", "Other", r"no column Im\(Ephi\)"),
        ("a.cut", "10 37 0 1", "10 30000000 0 1", "line 2: the header promises"),
        ("a.cut", "37 0 1 1 2", "37 0 4 1 2", "line 2: ICOMP is 4"),
        ("a.cut", "37 0 1 1 2", "37 0 1 1 3", "line 2: NCOMP is 3"),
        ("a.txt", "(Theta)", "(Cross)", r"line 1: there is no column Abs\(Theta\)"),
        ("a.txt", "V/m", "A/m", "not an electric field or a gain"),
    ],
)
def test_a_wrong_header_or_row_is_refused(name, old, new, cause, tmp_path):
    path = WRITERS[name](tmp_path / name)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(rfsim.InputError, match=f"{name}: .*{cause}"):
        rfsim.read_patterns(path)


@pytest.mark.parametrize("name", [*WRITERS, NEC.name])
def test_damage_never_gives_another_error(name, tmp_path):
    path, rng = tmp_path / name, np.random.default_rng(0)
    lines = (WRITERS[name](path) if name in WRITERS else NEC).read_text().split("\n")
    for _ in range(25):
        changed, line = list(lines), int(rng.integers(120 if name == NEC.name else 32))
        cells = changed[line].split() or [""]
        cells[rng.integers(len(cells))] = rng.choice(["", "0", "-1", "1e999", "x", "1e300", "2 2"])
        changed[line] = " ".join(cells)
        path.write_text("\n".join(changed))
        with np.errstate(all="raise", under="ignore"):
            try:
                assert np.isfinite(rfsim.read_patterns(path).radiated).all()
            except (rfsim.InputError, rfsim.InputWarning) as error:
                assert name in str(error)


@pytest.mark.parametrize(
    ("quantity", "unit"), [("E", "dBV/m"), ("E", "dB(V/m)"), ("Grlz", "dBi"), ("Grlz", "")]
)
def test_the_units_of_a_cst_export(quantity, unit, tmp_path):
    assert_holds(rfsim.read_patterns(write_export(tmp_path / "a.txt", quantity, unit)))


@pytest.mark.parametrize("turned", [False, True])
def test_negative_theta_with_either_sign_of_the_unit_vectors(turned, tmp_path):
    angles = {"theta": np.arange(-180, 180, 10.0) + 10, "phi": np.arange(-90, 90, 10.0)}
    assert_holds(rfsim.read_patterns(write_export(tmp_path / "a.txt", **angles, turned=turned)))


@pytest.mark.parametrize("conical", [False, True])
@pytest.mark.parametrize("components", [1, 2, 3])
def test_the_components_and_cuts_of_grasp(components, conical, tmp_path):
    assert_holds(rfsim.read_patterns(write_cut(tmp_path / "a.cut", components, conical)))


def test_a_cst_export_that_ends_after_a_whole_cut(tmp_path):
    with pytest.warns(rfsim.InputWarning, match="ends at line 344 with φ = 170°, so it may be cut short"):
        rfsim.read_patterns(write_export(tmp_path / "a.txt", phi=np.arange(0, 180, 10.0)))


def test_frequencies_that_a_file_does_not_state(tmp_path):
    path = write_cut(tmp_path / "a.cut", frequencies=(3.1e9, HZ))
    with pytest.raises(rfsim.InputError, match="holds 2 sets of fields, but no frequency"):
        rfsim.read_patterns(path).fields(0, 0, HZ)
    with pytest.raises(rfsim.InputError, match="as many"):
        rfsim.read_patterns(path, frequencies="3 GHz")
    assert_holds(rfsim.read_patterns(path, frequencies=["3.1 GHz", "3 GHz"]), hz=3.1e9)
    assert_holds(rfsim.read_patterns(write_cut(path, frequencies=(3.1e9, HZ), title="f = {} GHz")), hz=3.1e9)
    assert rfsim.read_patterns(write_export(tmp_path / "horn_2.5GHz.txt")).frequencies == [2.5e9]
    named = rfsim.read_patterns(write_export(tmp_path / "farfield (f=2.95) [1].txt"), ports=1)
    with pytest.warns(rfsim.InputWarning, match=r"2\.95 GHz is taken from its name"):
        assert named.of(ANTENNA.network([2.9e9, HZ]))[0].frequencies == pytest.approx([2.95e9])
    with pytest.raises(rfsim.InputError, match="states its own frequencies"):
        rfsim.read_patterns(WRITERS["a.ffd"](tmp_path / "a.ffd"), frequencies="1 GHz")


def test_files_are_sorted_by_their_numbers_and_gathered_by_frequency(tmp_path):
    for hz in (3.1e9, HZ):
        for number, field in zip((2, 9, 10), ANTENNA.sampled(hz=hz), strict=True):
            write_ffs(tmp_path / f"farfield (f={hz / 1e9:g}) [{number}].ffs", {hz: field})
    patterns = rfsim.read_patterns(tmp_path / "farfield (f=*) [*].ffs")
    for hz in (HZ, 3.1e9):
        assert_holds(patterns, range(3), hz)
    assert_holds(rfsim.read_patterns([tmp_path / f"farfield (f=3) [{n}].ffs" for n in (10, 2)]), (2, 0))
    (tmp_path / "farfield (f=3.1) [9].ffs").unlink()
    with pytest.raises(rfsim.InputError, match=r"3 patterns at 3 GHz, but 2 at 3\.1 GHz"):
        rfsim.read_patterns(tmp_path / "*.ffs")


def test_one_feko_file_may_hold_every_port(tmp_path):
    blocks = [(hz, field) for hz in (HZ, 3.1e9) for field in ANTENNA.sampled(hz=hz)]
    assert_holds(rfsim.read_patterns(write_ffe(tmp_path / "a.ffe", blocks)), range(3), 3.1e9)


def test_a_gain_that_leaves_out_the_mismatch_is_no_embedded_pattern(tmp_path):
    path = write_ffe(tmp_path / "a.ffe", [(HZ, field) for field in ANTENNA.sampled()], "Gain", share=0.7)
    with pytest.raises(rfsim.InputError, match=r"not realised gain.*give incident_power"):
        rfsim.read_patterns(path).of(ANTENNA.network())
    assert_holds(rfsim.read_patterns(path, incident_power="2.5 mW").of(ANTENNA.network())[0], range(3))
    with pytest.raises(rfsim.InputError, match="holds gains and not volts"):
        rfsim.read_patterns(write_export(tmp_path / "a.txt", "Dir.", "dBi"), incident_power=1)


def about_own_places(fields):
    radial = sphere_axes(*np.meshgrid(*sphere(10), indexing="ij"))[0]
    return (
        fields * np.exp(-2j * np.pi * HZ / LIGHT * np.moveaxis(radial @ ANTENNA.places.T, -1, 0))[..., None]
    )


def test_hfss_lists_give_positions_names_and_powers(tmp_path):
    entries, listing = {}, "Source Name   File Name   X   Y   Z\n"
    for port, (field, place) in enumerate(
        zip(about_own_places(ANTENNA.sampled()), ANTENNA.places, strict=True)
    ):
        write_ffd(tmp_path / f"my element_{port}.ffd", {HZ: field}, watts=0.01)
        listing += f"A[1,{port}]patch:1 my element_{port} {' '.join(map(str, place))}\n"
        entry = {"file_name": f"my element_{port}.ffd", "location": list(map(str, place))}
        entries[f"A[1,{port}]patch"] = entry | {"incident_power": {"3000000000.0": 0.01}}
    (tmp_path / "my element.txt").write_text(listing)
    (tmp_path / "meta.json").write_text(json.dumps({"element_pattern": entries}))
    listed = rfsim.read_patterns(tmp_path / "my element.txt", incident_power="10 dBm")
    shuffled = ANTENNA.network()
    shuffled.port_names = [f"A[1,{port}]patch" for port in (2, 0, 1)]
    for patterns in (listed, rfsim.read_patterns(tmp_path / "meta.json")):
        assert_holds(patterns, range(3))
        assert patterns.of(shuffled)[1] == [1, 2, 0] and len(patterns.files) == 4
    with pytest.warns(rfsim.InputWarning, match="my element.txt beside them gives each its own position"):
        rfsim.read_patterns(tmp_path / "*.ffd")
    with pytest.warns(rfsim.InputWarning, match=r"0\.01 W, but 1 W is used as asked.*-20\.0 dB"):
        rfsim.read_patterns(tmp_path / "meta.json", incident_power="1 W")
    entries["A[1,2]patch"]["incident_power"]["3000000000.0"] = None
    (tmp_path / "meta.json").write_text(json.dumps({"element_pattern": entries}))
    with pytest.raises(rfsim.InputError, match=r"no incident power for my element_2\.ffd at 3 GHz; give"):
        rfsim.read_patterns(tmp_path / "meta.json")
    assert_holds(rfsim.read_patterns(tmp_path / "meta.json", incident_power=0.01), range(3))
    (tmp_path / "my element_1.ffd").unlink()
    with pytest.raises(
        rfsim.InputError, match=r"line 3: it lists element_1\.ffd, which is not in its folder"
    ):
        rfsim.read_patterns(tmp_path / "my element.txt")


def test_cst_files_with_origins_of_their_own(tmp_path):
    for port, field in enumerate(about_own_places(ANTENNA.sampled())):
        write_ffs(tmp_path / f"{port}.ffs", {HZ: field}, position=ANTENNA.places[port])
    assert_holds(rfsim.read_patterns(tmp_path / "*.ffs"), range(3))
    (tmp_path / "1.ffs").write_text((tmp_path / "1.ffs").read_text().replace("\n1 0 0", "\n0 1 0"))
    with pytest.raises(rfsim.InputError, match=r"1\.ffs: its axes are turned"):
        rfsim.read_patterns(tmp_path / "*.ffs")


def test_files_on_different_grids_are_put_on_one(tmp_path):
    paths = [
        write_ffd(tmp_path / f"{k}.ffd", {HZ: ANTENNA.sampled(step)[k]}) for k, step in enumerate((10, 6))
    ]
    with pytest.warns(rfsim.InputWarning, match=r"0\.ffd has other directions than 1\.ffd"):
        assert_holds(rfsim.read_patterns(paths), (0, 1))


def test_nec_output_with_two_sources_a_ground_and_a_range(tmp_path):
    text = NEC.read_text()
    feeds = np.array([row.split() for row in re.findall(r"\(WATTS\)\n(.*)", text)], float)
    total_db = np.array(re.findall(r"(?m)^ +\d+\.00 +\d+\.00 +\S+ +\S+ +(\S+)", text), float).reshape(2, -1)
    # NEC's gain counts the power that leaves the source, and the wave that it sends in is V/(2√50).
    incident = (feeds[:, 2] ** 2 + feeds[:, 3] ** 2) / 400
    patterns = rfsim.read_patterns(NEC)
    assert patterns.grid.whole and not patterns.fields(120, 10).any()
    expected = total_db.max(axis=1) + 10 * np.log10(feeds[:, 10] / incident)
    assert patterns.peak_gain_dbi[0] == pytest.approx(expected, abs=0.01)
    with pytest.raises(rfsim.InputError, match="50 Ω in series, but the network refers that port to 75 Ω"):
        patterns.of(network(np.zeros((2, 2)), [3e8], 75))
    (tmp_path / "short.out").write_text(text[: text.index("DATA CARD No:   8")])
    with pytest.raises(rfsim.InputError, match=r"short\.out: line \d+: .*cut short"):
        rfsim.read_patterns(tmp_path / "short.out")


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ("none*.ffs", "no file has such a name"),
        ("none.ffs", "no such file"),
        ([], "must be a file"),
        ([NEC, NEC], "given 2 times"),
        (NEC.with_suffix(".nec"), "none of the far-field files"),
    ],
)
def test_what_is_no_set_of_patterns(files, cause):
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.read_patterns(files)


def test_a_network_that_only_mentions_a_solver_stays_a_network(tmp_path):
    remarks = "! Numerical Electromagnetics Code\n! CST Farfield Source\n" + "\n" * 200_000
    (tmp_path / "a.s1p").write_text(remarks + "# GHz S RI R 50\n1 0.1 0.2\n")
    assert "passive" in command("check", tmp_path / "a.s1p").output


def test_check_describes_patterns_and_balances_them_against_their_network(tmp_path):
    antenna = ShortDipoles(11)
    rfsim.write_touchstone(antenna.network(), tmp_path / "a.s11p")
    for fields, code, words in [
        (antenna.sampled(), 0, "against a.s11p: passed"),
        (antenna.sampled().conj(), 1, "sign of time"),
    ]:
        write_set(tmp_path, fields)
        # A shell puts 10 before 2.
        done = command("check", *sorted(tmp_path.iterdir()))
        assert done.exit_code == code and words in done.output and done.output.count("HFSS far field") == 11
    record = json.loads(command("check", tmp_path / "port_[1].ffd", "--json").stdout)[0]
    assert record["peak_gain_dbi"][0][0] == pytest.approx(10 * np.log10((abs(fields[0]) ** 2).sum(-1).max()))


@needs_public
@pytest.mark.parametrize(
    ("files", "key", "published"),
    [
        ("cst_ffs_11port/*[1].ffs", "directivity_dbi", [4.46]),
        ("cst_ffs_11port/*[6].ffs", "directivity_dbi", [6.98]),
        ("cst_ffs_11port/loaded_scan20.ffs", "directivity_dbi", [9.41]),
        ("hfss_ffd/exportelement_1.ffd", "directivity_dbi", [6.61]),
        ("hfss_ffd/exportelement_2.ffd", "directivity_dbi", [6.12]),
        ("hfss_ffd/exportelement_28.ffd", "directivity_dbi", [5.51]),
        # These two are the figures of the files before they were thinned.
        ("cst_ascii/HERA_NicCST_150MHz.txt", "directivity_dbi", [25.06]),
        ("feko_ffe/OVRO_LWA_x.ffe", "directivity_dbi", [9.91, 9.94, 9.97]),
        (
            "grasp_cut/horn_lens.cut",
            "mirrored_directivity_dbi",
            [27.38, 27.97, 28.15, 28.74, 28.6, 29.49, 30.1],
        ),
        ("grasp_cut/example*.cut", "peak_gain_dbi", [39.28, 40.86, 42.2]),
        ("nec/pair_port2.out", "directivity_dbi", [4.09]),
        ("nec/pair_port2.out", "peak_gain_dbi", [3.54]),
    ],
)
def test_the_public_files(files, key, published):
    (path,) = PUBLIC.glob(files.replace("[", "[[]"))
    record = json.loads(command("check", path, "--json").stdout)[0]
    assert np.ravel(record[key]) == pytest.approx(published, abs=0.04)
