"""An output folder ends wholly old or wholly new, and has one writer. Windows is emulated."""

import errno
import os
import signal
import stat
import subprocess
import sys
import tempfile
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace

import pytest

import rfsim
from rfsim.files.atomic import replacing
from rfsim.outputs import folder as module
from rfsim.outputs.folder import claimed, publishing
from rfsim.outputs.summary import write_summary

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and permissions")
OLD = ["settings.csv", "history.csv", "layers/layer1.s4p", "layers/layer2.s4p"]
NEW = ["settings.csv", "layers/layer1.s4p", "more/sim.s2p"]
RENAMES = 2 + len(OLD) + 2 + len(NEW) + 2
"""The record and the list of the move, then each run's files, its record and its summary."""


def publish(folder, names, text):
    with publishing(folder, ()) as draft:
        for name in names:
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).write_text(text)
        write_summary(draft / "summary.json", "run", {"versions": {"rfsim": text}})


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def runs(tmp_path):
    """A folder with an old run, its contents, and those that it should have after the new run."""
    for name, files in (("old", OLD), ("new", NEW)):
        publish(tmp_path / name, files, name)
        (tmp_path / name / "notes.txt").write_text("mine")
    return tmp_path / "old", contents(tmp_path / "old"), contents(tmp_path / "new")


def at_rename(patch, number, action):
    replace, calls = os.replace, iter(range(10**6))

    def counted(source, target):
        if next(calls) == number:
            action()
        replace(source, target)

    patch.setattr(os, "replace", counted)


def refuse(*_, **__):
    raise PermissionError(errno.EACCES, "Access is denied")


def hold_open(patch, held):
    """As on Windows, where a file that Excel has open can be neither renamed nor replaced."""
    replace = os.replace
    patch.setattr(os, "replace", lambda *paths: (refuse if held in paths else replace)(*paths))


@pytest.mark.parametrize("name", [*OLD, "summary.json"])
def test_a_locked_file_is_named_and_the_folder_stays_old(runs, name, monkeypatch):
    folder, old, new = runs
    with monkeypatch.context() as patch, pytest.raises(rfsim.InputError, match="another program") as refusal:
        hold_open(patch, folder / name)
        publish(folder, NEW, "new")
    assert str(refusal.value).startswith(f"{folder / name}: ") and contents(folder) == old
    publish(folder, NEW, "new")
    assert contents(folder) == new


def test_a_single_locked_file_is_kept(tmp_path, monkeypatch):
    (path := tmp_path.resolve() / "a.csv").write_text("old")
    hold_open(monkeypatch, path)
    with pytest.raises(rfsim.InputError, match=r"a\.csv.*another program"), replacing(path) as file:
        file.write("new")
    assert list(contents(tmp_path).values()) == [b"old"]


@pytest.mark.parametrize("number", range(1, RENAMES + 1))
def test_a_failure_at_any_step_leaves_the_folder_old(runs, number, monkeypatch):
    folder, old, _ = runs
    at_rename(monkeypatch, number, refuse)
    with pytest.raises(rfsim.InputError, match="denied"):
        publish(folder, NEW, "new")
    assert contents(folder) == old


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_at_any_step(runs, name, monkeypatch):
    folder, old, new = runs
    number = getattr(signal, name)
    for step in range(1, RENAMES + 1):
        publish(folder, OLD, "old")
        if not (child := os.fork()):
            try:
                if name != "SIGKILL":
                    signal.signal(number, signal.SIG_DFL)
                at_rename(monkeypatch, step, lambda: signal.raise_signal(number))
                publish(folder, NEW, "new")
            finally:
                os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -number
        if name == "SIGKILL":
            assert (folder / "summary.json").exists() == (step <= 3)
            told = pytest.warns(rfsim.InputWarning, match="killed") if step > 2 else nullcontext()
            with told, claimed(folder):
                assert contents(folder) == old
        else:
            assert contents(folder) == new


@posix
def test_links_come_back_as_links(runs, monkeypatch):
    folder, _, _ = runs
    (folder / "settings.csv").unlink()
    (folder / "settings.csv").symlink_to("notes.txt")
    at_rename(monkeypatch, RENAMES, refuse)
    with pytest.raises(rfsim.InputError):
        publish(folder, NEW, "new")
    assert os.readlink(folder / "settings.csv") == "notes.txt"


@posix
def test_outputs_get_the_permissions_of_any_new_file_there(tmp_path):
    tmp_path.chmod(0o2775)
    before = os.umask(0o002)
    try:
        publish(tmp_path, NEW, "new")
        (tmp_path / "plain").mkdir()
        (tmp_path / "plain" / "file").touch()
        with publishing(tmp_path, ()) as draft:
            # What a file inherits on Windows comes from the folder that it was made in.
            assert draft.stat().st_mode == draft.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode
    finally:
        os.umask(before)
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in tmp_path.rglob("*")}
    assert len(modes) == 2 and (False, 0o664) in modes


def test_a_failed_run_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), claimed(out := tmp_path / "a" / "b"), publishing(out, ()) as draft:
        (draft / "x").write_text(str(1 / 0))
    assert not contents(tmp_path)


def test_a_read_only_folder_is_refused_at_the_first_try(tmp_path, monkeypatch):
    tries = []
    monkeypatch.setattr(tempfile, "_get_candidate_names", None)
    monkeypatch.setattr(os, "mkdir", lambda path, *_: tries.append(path) or refuse())
    with pytest.raises(rfsim.InputError, match="cannot write there: Access is denied"), claimed(tmp_path):
        pass
    assert len(tries) <= 2


@posix
def test_a_child_does_not_keep_the_lock(tmp_path):
    with claimed(tmp_path):
        child = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE, close_fds=False)
    with child, claimed(tmp_path):
        assert child.poll() is None
        child.communicate(b"\n")


@posix
@pytest.mark.parametrize("system", ["this", "win32", "no locks"])
def test_a_second_claim_is_refused(tmp_path, system, monkeypatch):
    import fcntl

    def locking(handle, *_):
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            refuse()

    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if system == "win32":
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setattr(os, "O_TEMPORARY", 0, raising=False)
        monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    if system == "no locks":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    with claimed(out := tmp_path / "out"), ExitStack() as expected:
        if system != "no locks":
            expected.enter_context(pytest.raises(rfsim.InputError, match="out: another run is using"))
        with claimed(tmp_path / "out" / ".." / "out"):
            pass
    publish(out, NEW, "new")
    assert (out / "summary.json").exists()


def test_a_record_of_format_1_vouches_for_its_files(tmp_path):
    digest = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    record = f'{{"files": {{"ours.csv": "{digest}", "edited.csv": "{digest}"}}, "format": 1}}'
    for name, text in {".rfsim-files.json": record, "ours.csv": "abc", "edited.csv": "abd"}.items():
        (tmp_path / name).write_text(text)
    with publishing(tmp_path, ()) as draft:
        (draft / "ours.csv").write_text("new")
    with pytest.raises(rfsim.InputError, match="has been changed"), publishing(tmp_path, ()) as draft:
        (draft / "edited.csv").write_text("new")
    assert [(tmp_path / name).read_text() for name in ("ours.csv", "edited.csv")] == ["new", "abd"]
