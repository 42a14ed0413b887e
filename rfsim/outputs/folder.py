"""An output folder that has one writer at a time, and whose files arrive together or not at all."""

import errno
import itertools
import os
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path

from rfsim.errors import InputError, warn
from rfsim.files.atomic import cannot_write, replacing
from rfsim.files.text import checksum
from rfsim.outputs.ownership import RECORD, SUMMARY, Ownership, Replaceable, inside

# A draft holds new/, and during the move also old/ and the list of what is coming in.
DRAFT, MOVING = ".rfsim-draft-", "moving.txt"

_held: ContextVar[tuple[Path, ...]] = ContextVar("held", default=())


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`. Refuses now, not after an hour's tuning, one that cannot be written.

    A move that a kill cut short is undone. A folder that is made here and stays empty is removed again.
    """
    with ExitStack() as undo:
        with _refusing(folder):
            missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
            if not (nearest := missing[-1].parent if missing else folder).is_dir():
                raise InputError(f"{folder}: cannot write there: {nearest} is a file, not a folder")
            undo.callback(_prune, missing)
            folder.mkdir(parents=True, exist_ok=True)
            if not _lock(folder, undo):
                missing.clear()
                raise InputError(f"{folder}: another run is using this folder; wait, or choose another")
            for draft in list(folder.glob(f"{DRAFT}*")):
                if _discard(draft):
                    warn(f"{folder}: a run was killed while it wrote here; the files before it are back")
            _draft(folder).rmdir()
        undo.callback(_held.reset, _held.set((*_held.get(), folder.resolve())))
        yield


@contextmanager
def publishing(
    folder: Path,
    inputs: Collection[Path],
    stale: str | None = None,
    replaceable: Replaceable | None = None,
    *,
    record: bool = True,
    rescue: bool = False,
) -> Iterator[Path]:
    """A draft folder, whose files move into `folder` once the block ends without an error.

    Only files that rfsim wrote are replaced, and never one of the `inputs`; see `Ownership`. Those that an
    earlier summary lists, or that match the pattern `stale`, are deleted in the same move. Without `record`,
    the new files count as the user's from then on. With `rescue`, a draft that cannot move in is kept in a
    new subfolder. Claims the folder if the caller has not.
    """
    with ExitStack() as claim, _refusing(folder), ExitStack() as end:
        if Path(os.path.realpath(folder)) not in _held.get():
            claim.enter_context(claimed(folder))
        end.callback(_discard, draft := _draft(folder))
        (draft / "new").mkdir()
        yield draft / "new"
        with _uninterrupted(), end.pop_all():
            try:
                ownership = Ownership(folder, inputs, replaceable)
                _move(draft, ownership, folder.glob(stale) if stale else (), record)
            except InputError as error:
                if not rescue:
                    raise
                raise InputError(f"{error}. The new outputs are in {_rescued(draft)}") from None


@contextmanager
def _refusing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror or error}") from None


def _lock(folder: Path, undo: ExitStack) -> bool:
    """False if another has the lock. The system frees it when the process dies, and no worker inherits it."""
    if sys.platform == "win32":
        # Windows cannot lock a folder, but it deletes a temporary file however the process ends.
        handle = os.open(folder / ".rfsim-lock", os.O_RDWR | os.O_CREAT | os.O_TEMPORARY, 0o666)
    else:
        handle = os.open(folder, os.O_RDONLY)
    undo.callback(os.close, handle)
    system = import_module("msvcrt" if sys.platform == "win32" else "fcntl")
    try:
        if sys.platform == "win32":
            system.locking(handle, system.LK_NBLCK, 1)
        else:
            system.flock(handle, system.LOCK_EX | system.LOCK_NB)
            undo.callback(system.flock, handle, system.LOCK_UN)  # A forked child may outlive the claim.
    except OSError as error:
        # Any other error is from a file system that has no locks, which is no reason to refuse the run.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _draft(folder: Path) -> Path:
    # Not tempfile: its folders pass on private permissions, and on Windows it retries a refusal for hours.
    draft = folder / f"{DRAFT}{secrets.token_hex(4)}"
    draft.mkdir()
    return draft


def files_in(root: Path) -> list[Path]:
    """The summary is last. It leaves a folder first and arrives last, so a folder with one is one run's."""
    names = (path.relative_to(root) for path in root.rglob("*") if path.is_file() or path.is_symlink())
    return sorted(names, key=lambda name: (name == Path(SUMMARY), name))


def _move(draft: Path, ownership: Ownership, stale: Iterable[Path], record: bool) -> None:
    """Set the old files aside and bring in the new. Until the list is deleted, `_discard` undoes it all."""
    folder, names = draft.parent, files_in(draft / "new")
    for name in names:
        ownership.check(folder / name, draft / "new" / name)
    left = {*stale, *(ownership.listed if Path(SUMMARY) in names else ())} - {folder / name for name in names}
    removed = set(filter(ownership.may_delete, left))
    if record:
        ownership.write_record(draft / "new", names, removed)
    kept = _unused(folder, "kept")
    for path in filter(ownership.may_be_edited, [*removed, *(folder / name for name in names)]):
        name = path.relative_to(folder)
        if name not in names or checksum(path) != checksum(draft / "new" / name):
            (copy := draft / "new" / kept.name / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, copy)
    names = files_in(draft / "new")
    old = [*(folder / name for name in reversed(names) if os.path.lexists(folder / name)), *removed]
    with replacing(draft / MOVING) as file:
        file.writelines(f"{name.as_posix()}\n" for name in names)
    for path in old:
        _rename(path, draft / "old" / path.relative_to(folder), path)
    for name in names:
        _rename(draft / "new" / name, folder / name, folder / name)
    (draft / MOVING).unlink()
    _prune([path.parent for path in old])
    if kept.exists():
        warn(f"{folder}: no checksums show whether you changed the old files, so they are kept in {kept}")


def _discard(draft: Path) -> bool:
    """Remove a draft, and say whether its move had to be undone. What fails is left to the next claim."""
    unfinished = _undo(draft)
    shutil.rmtree(draft, ignore_errors=True)
    return unfinished


def _rescued(draft: Path) -> Path:
    _undo(draft)
    (draft / "new" / RECORD).unlink(missing_ok=True)
    return (draft / "new").rename(_unused(draft.parent, "rescued"))


def _unused(folder: Path, stem: str) -> Path:
    places = (folder / f"{stem}-{number}" for number in itertools.count(1))
    return next(path for path in places if not os.path.lexists(path))


def _undo(draft: Path) -> bool:
    folder, unfinished = draft.parent, (draft / MOVING).exists()
    if unfinished:
        arrivals = inside(folder, (draft / MOVING).read_text("utf-8", "replace").splitlines())
        for path in reversed(arrivals):
            if path.is_file() and not (source := draft / "new" / path.relative_to(folder)).exists():
                _rename(path, source, path)
        for name in files_in(draft / "old"):
            _rename(draft / "old" / name, folder / name, folder / name)
        (draft / MOVING).unlink()
        _prune([path.parent for path in arrivals if path.parent != folder])
    return unfinished


def _rename(source: Path, target: Path, shown: Path) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise cannot_write(shown, error) from None
        # A subfolder is a link to another disk.
        shutil.move(source, target)


def _prune(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back the signals that end a run until the block is over."""
    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    with ExitStack() as deliver, ExitStack() as restore:
        for number in signal.Signals:
            if number.name in names and signal.getsignal(number) is not None:
                before = signal.signal(number, lambda got, _: deliver.callback(signal.raise_signal, got))
                restore.callback(signal.signal, number, before)
        yield
