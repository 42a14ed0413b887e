"""The command on other systems' consoles and shells, emulated."""

import io
import signal
import sys
from types import SimpleNamespace

import pytest

import rfsim
from rfsim.cli import console, main as cli

from support import network


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Calls `main` as a shell would, and gives the status and all that was written."""

    def call(*words, encoding="utf-8", platform="linux"):
        with monkeypatch.context() as patch:
            raw, streams = io.BytesIO(), []
            for name in ("stdout", "stderr"):
                streams.append(io.TextIOWrapper(raw, encoding, write_through=True))
                patch.setattr(sys, name, streams[-1])
            patch.setattr(
                cli,
                "sys",
                SimpleNamespace(argv=["rfsim", *map(str, words)], platform=platform, stdout=sys.stdout),
            )
            patch.setattr(signal, "signal", lambda *_: signal.SIG_DFL)
            with pytest.raises(SystemExit) as end:
                cli.main()
            return end.value.code, raw.getvalue().decode(encoding)

    monkeypatch.chdir(tmp_path)
    for name in ("a.s2p", "b[1].s2p", "b1.s2p"):
        rfsim.write_touchstone(network([[0, 0.5], [0.5, 0]]), name)
    return call


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_every_command_speaks_a_narrow_encoding(shell, project, encoding):
    for words in (["check", "a.s2p"], ["compare", "a.s2p", "b1.s2p"]):
        status, text = shell(*words, encoding=encoding)
        assert status == 0 and "50 ohm" in text.replace("Ω", "ohm" * (encoding == "cp437"))
    for words in (
        ["convert", "a.s2p", "日.s2p"],
        ["run", project.design, "--out", "日"],
        ["evaluate", project.design, "--settings", "日/settings.csv", "--out", "日"],
        ["channels", project.design, "--out", "日"],
        *[["sweep", project.design, "--over", "optimize.seed=1", "--out", "日"]] * (encoding == "ascii"),
    ):
        status, text = shell(*words, encoding=encoding)
        assert status == 0 and r"\u65e5" in text
    status, text = shell("check", "λ−1.s2p", encoding=encoding)
    assert status == 2 and "lambda-1.s2p" in text
    for words in ([], *([name] for name in cli.COMMANDS)):
        status, text = shell(*words, "--help", encoding=encoding)
        assert status == 0 and "Usage" in text and "\\u" not in text


def test_utf_8_keeps_its_symbols(shell):
    assert "50 Ω" in shell("check", "a.s2p")[1] and console.printable("Ω") == "Ω"


def test_windows_expands_patterns_for_files_but_not_for_options(shell, tmp_path):
    for pattern, count in (("*.s2p", 3), ("b[1].s2p", 1)):
        status, text = shell("check", "--tolerance", "0.1", pattern, platform="win32")
        assert status == 0 and text.count(": passed") == count and "b[1].s2p" in text
    assert shell("compare", "--json", "b*.s2p", platform="win32")[0] == 0
    assert "c*.s2p" in shell("check", "c*.s2p", platform="win32")[1]
    assert shell("check", "*.s2p")[0] == 2
    named = network([[0.1, 0.5], [0.5, 0.2]])
    named.port_names = ["probe1", "feed1"]
    rfsim.write_touchstone(named, "feed.s2p")
    assert shell("convert", "f*.s2p", "one.s1p", "--ports", "feed*", platform="win32")[0] == 0
    assert rfsim.read_touchstone(tmp_path / "one.s1p").s[0, 0, 0] == pytest.approx(0.2)


def test_a_missing_option_is_named(shell):
    status, text = shell("run", "design.toml")
    assert status == 2 and "Missing option '--out'." in text
