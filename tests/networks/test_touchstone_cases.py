"""Files with known answers, other people's files, and random damage to them."""

import json
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from rfsim.errors import InputError
from rfsim.networks.touchstone.reader import read_touchstone

pytestmark = pytest.mark.filterwarnings("ignore::rfsim.errors.InputWarning")

CASES = Path(__file__).parent / "touchstone-cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
PUBLIC = Path(__file__).parents[3] / "shared" / "public"
CAUSES = {
    "empty file": "is empty",
    "extension": "extension is not",
    "number of ports unknown": "number of ports is unknown",
    "port count does not match extension": r"line \d+: the port count does not match the file's extension",
    "incomplete last row": "line 5: the last point is incomplete",
    "frequencies not increasing": "line 6: the frequencies are not increasing",
    "[Two-Port Data Order] missing": r"\[Two-Port Data Order\] is missing",
}


def read(path):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return read_touchstone(path)


@pytest.mark.parametrize("name", EXPECTED)
def test_expected_answer(name):
    case = EXPECTED[name]
    if "refuse" in case or name in ("no_option_line.s2p", "v1_as_txt.txt"):
        cause = case.get("refuse") or case["or_refuse"]
        with pytest.raises(InputError, match=f"{name}: .*{CAUSES.get(cause, cause)}"):
            read(CASES / name)
        return
    case = EXPECTED[case.get("same_as", name)]
    network = read(CASES / name)
    z0 = np.array(case["z0"]) + 1j * np.array(case.get("z0_im", 0))
    assert network.name == name
    assert network.f.tolist() == case["f_hz"]
    assert_allclose(network.s, np.array(case["s_re"]) + 1j * np.array(case["s_im"]), atol=1e-6)
    assert_allclose(network.z0, np.broadcast_to(z0, network.z0.shape))


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="other people's files are not part of the project")
def test_public_files_read_as_in_scikit_rf():
    paths = [path for path in PUBLIC.glob("*/*.*") if re.fullmatch(r"(?i)\.(s\d+p|ts)", path.suffix)]
    paths = [path for path in paths if path.name not in ("ex_1.ts", "comments.s3p")]
    assert len(paths) > 60
    for path in paths:
        ours, theirs = read(path), skrf.io.Touchstone(str(path))
        # scikit-rf leaves mixed-mode data mixed.
        if path.name != "ex_16.ts":
            assert_allclose(ours.s, theirs.s, atol=1e-12, err_msg=path.name)
            assert_allclose(ours.z0, theirs.z0, err_msg=path.name)
            assert (ours.s_def, ours.port_names) == (theirs.s_def or "power", theirs.port_names)


def mutated(data, rng):
    words = [
        b"nan",
        b"-inf",
        b"1e999",
        b"1e308",
        b"0",
        b"-1",
        b"!",
        b"#",
        b"[",
        b",",
        b"\n",
        b"\xff",
        b"R",
        b"H",
    ]
    words += [b"DB", b"[End]", b"[Noise Data]", b"\n[Reference] 1\n", b"\n[Mixed-Mode Order] D1,2 C1,2\n"]
    for _ in range(rng.randint(1, 3)):
        separator = rng.choice([b"\n", b" "])
        parts = data.split(separator)
        i, j, at = rng.randrange(len(parts)), rng.randrange(len(parts)), rng.randrange(len(data) + 1)
        data = rng.choice(
            [
                data[:at],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                separator.join(parts[:i] + parts[i + 1 :]),
                separator.join([*parts[:i], parts[j], *parts[i:]]),
                separator.join([*parts[:i], rng.choice(words), *parts[i + 1 :]]),
            ]
        )
    return data


def test_a_mutated_file_gives_a_network_or_an_input_error(tmp_path):
    rng = random.Random(0)
    for name in list(EXPECTED) * 25:
        (tmp_path / name).write_bytes(mutated((CASES / name).read_bytes(), rng))
        try:
            network = read(tmp_path / name)
        except InputError as error:
            assert name in str(error)
        else:
            assert np.isfinite(network.s).all() and (np.diff(network.f) > 0).all()


@pytest.mark.parametrize(
    "name", ["clean.s2p", "clean.s3p", "noise_v1.s2p", "v2_upper_3port.ts", "hfss_z0.s2p"]
)
def test_no_number_can_go_missing_unnoticed(name, tmp_path):
    lines = (CASES / name).read_text().splitlines()
    for index, line in enumerate(lines):
        if line.strip()[:1] not in "!#[" or "Impedance" in line:
            damaged = [*lines[:index], line.rsplit(maxsplit=1)[0], *lines[index + 1 :]]
            (tmp_path / name).write_text("\n".join(damaged))
            with pytest.raises(InputError, match="line"):
                read(tmp_path / name)
