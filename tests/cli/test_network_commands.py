"""check, compare and convert, as a user calls them."""

import json
from pathlib import Path

import pytest
import skrf
import typer
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from rfsim.cli.check_command import check
from rfsim.cli.network_commands import compare, convert
from rfsim.errors import InputError
from rfsim.networks.touchstone.reader import read_touchstone

from support import command as rfsim_command

CASES = Path(__file__).parents[1] / "networks" / "touchstone-cases"
FEED = Path(__file__).parents[2] / "touchstone" / "feed.s72p"


def run(*arguments):
    app = typer.Typer()
    for command in (check, compare, convert):
        app.command()(command)
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_check():
    result = run("check", FEED)
    assert result.exit_code == 0 and "27.8 GHz to 28.2 GHz, 3 points" in result.output
    result = run("check", FEED, CASES / "one_path_zeros.s2p", "--json")
    assert result.exit_code == 1
    assert [record["one_path"] for record in json.loads(result.output)] == [False, True]
    assert run("check", CASES / "clean.s2p", "--tolerance", 1).exit_code == 0


@pytest.mark.filterwarnings("ignore:.*no wave definition")
def test_check_goes_on_past_a_bad_file():
    result = run("check", CASES / "nan.s2p", CASES / "hfss_z0.s2p")
    assert isinstance(result.exception, InputError) and "nan.s2p: line 4" in str(result.exception)
    assert "traveling waves" in result.output


def test_names_are_printed_as_text(tmp_path):
    (tmp_path / "[red].s1p").write_text("! Port[1] = [/bold]\x1b[2J\n# GHz S RI\n1 0 0\n")
    output = run("check", tmp_path / "[red].s1p").output
    assert "[red].s1p" in output and "[/bold]?[2J" in output


def test_compare(tmp_path):
    assert run("compare", CASES / "clean.s2p", CASES / "y_v1.s2p").exit_code == 0
    files = CASES / "clean.s2p", CASES / "one_path_zeros.s2p"
    result = run("compare", *files, "--plot", tmp_path / "a.svg")
    assert result.exit_code == 1 and "in S[2,2] at 3 GHz" in result.output
    assert "<svg" in (tmp_path / "a.svg").read_text()
    difference = json.loads(run("compare", *files, "--json").output)["difference"]
    assert difference == pytest.approx(abs(0.402604 + 0.040395j))


def test_convert(tmp_path):
    options = ["--parameter", "z", "--z0", 75, "--ports", "A[1,3],1", "--termination", "open"]
    assert run("convert", CASES / "port_names.s3p", tmp_path / "a.ts", *options).exit_code == 0
    written = skrf.Network()
    written.read_touchstone(str(tmp_path / "a.ts"))
    assert (written.z0 == 75).all() and written.port_names == ["A[1,3]", "A[1,1]"]
    assert_allclose(written.z, read_touchstone(CASES / "clean.s3p").z[:, [[2], [0]], [2, 0]])


def test_repair_only_on_request(tmp_path):
    run("convert", CASES / "clean.s3p", tmp_path / "a.s3p")
    assert run("check", tmp_path / "a.s3p").exit_code == 1
    result = run("convert", CASES / "clean.s3p", tmp_path / "a.s3p", "--reciprocal", "--passive")
    assert "Repair changed S by" in result.output
    assert run("check", tmp_path / "a.s3p").exit_code == 0


@pytest.mark.parametrize("option", [("--z0", "x"), ("--z0", "0"), ("--form", "x"), ("--termination", "open")])
def test_bad_options(option, tmp_path):
    assert isinstance(run("convert", CASES / "clean.s2p", tmp_path / "a.s2p", *option).exception, InputError)


@pytest.mark.parametrize("name", ["a.s2p", "a.ts", "a.svg"])
def test_only_what_rfsim_wrote_is_replaced(name, tmp_path):
    source, target = CASES / "clean.s2p", tmp_path / name
    plot = name == "a.svg"
    words = ["compare", source, source, "--plot", target] if plot else ["convert", source, target]
    assert run(*words).exit_code == run(*words).exit_code == 0
    target.write_bytes(edited := b" " + target.read_bytes())
    assert "--force" in str(run(*words).exception) and target.read_bytes() == edited
    if plot:
        assert "--force" in str(run("check", source, "--plot", target).exception)
    assert run(*words, "--force").exit_code == 0 and target.read_bytes() != edited


def test_channels_replaces_those_of_a_release_that_kept_no_record(tmp_path):
    assert rfsim_command("init", tmp_path).exit_code == 0
    words = ["channels", tmp_path / "design.toml", "--out", out := tmp_path / "out"]
    assert rfsim_command(*words).exit_code == 0
    (out / ".rfsim-files.json").unlink()
    (feed,) = out.glob("feed.*")
    before = feed.read_text()
    feed.write_text(measured := before.partition("\n")[2])
    words += ["--set", "dipoles.frequency=28.1e9"]
    assert "not written by rfsim" in rfsim_command(*words).stderr and feed.read_text() == measured
    feed.write_text(before)
    assert rfsim_command(*words).exit_code == 0 and "28.1 GHz" in feed.read_text()
