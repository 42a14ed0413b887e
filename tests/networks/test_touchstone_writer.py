"""What is written reads back the same, in rfsim and in scikit-rf."""

import html

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from rfsim.errors import InputError, InputWarning
from rfsim.networks.convert import make_network
from rfsim.networks.touchstone.reader import read_touchstone
from rfsim.networks.touchstone.writer import write_touchstone


def plain_read(path):
    network = skrf.Network(s_def=skrf.io.Touchstone(str(path)).s_def)
    network.read_touchstone(str(path))
    return network


@pytest.mark.parametrize("seed", range(60))
def test_round_trip(seed, lossy, tmp_path):
    rng = np.random.default_rng(seed)
    ports, points = int(rng.choice([1, 2, 2, 3, 4, 5, 9])), int(rng.integers(1, 5))
    z0 = rng.uniform(10, 200, (points, ports))
    z0 = [z0[0, 0], z0[0], z0 + 1j * rng.normal(size=z0.shape)][seed % 3]
    network = lossy(ports, points, z0, seed, str(rng.choice(["power", "pseudo", "traveling"])))
    network.frequency = skrf.Frequency.from_f(np.sort(rng.uniform(0, 1e11, points)), unit="Hz")
    network.port_names = [f"A[{port},1]µ x" for port in range(ports)]
    network.comments = "first\n\n  indented, 25 °C"
    path = tmp_path / f"V0.5.s{ports}p"
    write_touchstone(network, path, version=1 + seed % 2, z0="keep", form=str(rng.choice(["RI", "MA", "DB"])))
    ours = read_touchstone(path)
    for back in (ours, plain_read(path)):
        assert (back.f == network.f).all() and (back.z0 == network.z0).all()
        assert_allclose(back.s, network.s, atol=1e-12, rtol=0)
        assert_allclose(back.z, network.z, rtol=1e-9)
        assert [html.unescape(name) for name in back.port_names] == network.port_names
    assert (ours.port_names, ours.comments) == (network.port_names, network.comments)


def test_only_ascii_is_written_and_any_text_reads_back(lossy, tmp_path):
    network = lossy(3)
    network.port_names, network.comments = ["移相器 𝛤", "&#937; & Ω", "é"], "C:\\users\\u00e9 &#38;#10; 25 °C"
    write_touchstone(network, tmp_path / "a.s3p")
    back = read_touchstone(tmp_path / "a.s3p")
    assert (tmp_path / "a.s3p").read_bytes().isascii()
    assert (back.port_names, back.comments) == (network.port_names, network.comments)


@pytest.mark.parametrize("points", [1, 3])
def test_noise_may_start_at_the_last_frequency(points, lossy, tmp_path):
    network = lossy(2, points)
    network.set_noise_a(skrf.Frequency.from_f(network.f[-1] * np.array([1, 2]), unit="Hz"), 1.2, 0.3j, 12.0)
    write_touchstone(network, tmp_path / "a.s2p")
    assert_allclose(read_touchstone(tmp_path / "a.s2p").noise, network.noise)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("parameter", "ZYHG")
def test_other_parameters(parameter, version, lossy, tmp_path):
    network = lossy(2, z0=75 if version == 1 else [30, 75])
    write_touchstone(network, tmp_path / "a.s2p", version=version, parameter=parameter)
    assert_allclose(read_touchstone(tmp_path / "a.s2p").s, network.s, atol=1e-12)
    if version == 2:
        assert_allclose(plain_read(tmp_path / "a.s2p").s, network.s, atol=1e-12)


def test_the_default_is_version_1_at_one_real_impedance(lossy, tmp_path):
    network = lossy(5, z0=[30, 40 + 5j, 50, 60, 70])
    with pytest.warns(InputWarning, match="renormalised to 50"):
        write_touchstone(network, tmp_path / "a.s5p")
    first, *rows = (tmp_path / "a.s5p").read_text().splitlines()
    assert first == "# Hz S RI R 50" and max(len(row.split()) for row in rows) == 9
    assert_allclose(plain_read(tmp_path / "a.s5p").z, network.z)


@pytest.mark.parametrize("name", ["result", "V0.5", "a.ts", "a.txt", "A.S3P"])
def test_exactly_the_name_given(name, lossy, tmp_path):
    write_touchstone(lossy(3), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (read_touchstone(tmp_path / name).s == lossy(3).s).all()


@pytest.mark.parametrize("version", [1, 2])
def test_names_and_comments_stay_text(version, lossy, tmp_path):
    network = lossy(2, points=1)
    lines = [
        "# Hz Z MA R 1",
        "0 1 2 3 4 5 6 7 8",
        "[End]",
        "Port Impedance 1 0 2 0",
        "Port[1] = x",
        "> Gamma 1",
    ]
    network.comments = "\r".join(lines)
    network.port_names = ["a\n# Hz Z MA R 1", "b\r1 2 3\x1a\x00c"]
    write_touchstone(network, tmp_path / "a.s2p", version=version)
    for back in (read_touchstone(tmp_path / "a.s2p"), plain_read(tmp_path / "a.s2p")):
        assert (back.s == network.s).all() and (back.z0 == 50).all()
        assert back.port_names == ["a # Hz Z MA R 1", "b 1 2 3  c"]
    assert read_touchstone(tmp_path / "a.s2p").comments.split("\n") == lines


@pytest.mark.parametrize("version", [1, 2])
def test_noise_survives_renormalising(version, lossy, tmp_path):
    network = lossy(2)
    network.set_noise_a(network.frequency, 1.2, 0.3 + 0.2j, 12.0)
    write_touchstone(network, tmp_path / "a.s2p", version=version, z0=75)
    assert_allclose(read_touchstone(tmp_path / "a.s2p").noise, network.noise)
    assert_allclose(plain_read(tmp_path / "a.s2p").noise, network.noise)


@pytest.mark.parametrize(
    ("name", "keywords", "cause"),
    [
        ("a.s3p", {}, "must end in .s2p"),
        ("a.s2p", {"version": 3}, "version"),
        ("a.s2p", {"z0": -1}, "above zero"),
        ("a.s2p", {"parameter": "Z"}, "no Z matrix"),
        ("absent/a.s2p", {}, "folder does not exist"),
    ],
)
def test_a_refusal_writes_nothing(name, keywords, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        write_touchstone(make_network([1e9], [[[0, 1], [1, 0]]]), tmp_path / name, **keywords)
    assert not list(tmp_path.iterdir())


def test_1024_ports(tmp_path):
    s = np.diag(np.linspace(0.1, 0.9j, 1023), -1)[None]
    write_touchstone(make_network([28e9], s), tmp_path / "a.s1024p")
    assert (read_touchstone(tmp_path / "a.s1024p").s == s).all()
