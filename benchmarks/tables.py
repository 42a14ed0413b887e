"""How the time and memory to read a table or a workbook grow, and how soon an oversized file is refused."""

import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl

from benchmarks.measure import best_of_turns, peak_allocated
from benchmarks.rows import Row, duration, size
from benchmarks.touchstone import processor_seconds
from rfsim import BlackBox, Reflector
from rfsim.bench.data.measurement_log import read_log
from rfsim.errors import InputError
from rfsim.files.text import MAX_TEXT_BYTES
from rfsim.networks.formats.reader import read_network

_HEADER = ["Freq(Hz)", *(f"S{entry}({part})" for entry in (11, 21, 12, 22) for part in ("REAL", "IMAG"))]


def run(quick: bool) -> Iterator[Row]:
    yield Row("Processor time:")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for label, suffix, rows, make in (
            ("A two-port of {} rows in .csv", ".csv", 5000, _two_port),
            ("A two-port of {} rows in .xlsx", ".xlsx", 1000, _two_port),
            ("A sweep of {} rows in blocks of 5, each with a preamble", ".txt", 1000, _blocks),
            ("A log of {} rows, sorted by frequency", ".log", 1000, _log),
        ):
            count = rows // 20 if quick else rows
            short, long = (make(folder / f"{n}{suffix}", n) for n in (count, 10 * count))
            yield from _growth(label.format(count), short, long)
        yield _refusal("A workbook that unpacks past the limit", _oversized(folder, quick))
        yield _refusal("16,000 CITI networks that give only S[64,1]", _sparse_citi(folder))


def _growth(label: str, short: Callable[[], object], long: Callable[[], object]) -> Iterator[Row]:
    timers = [partial(processor_seconds, short, 10), partial(processor_seconds, long)]
    for name, shown, (few, many) in (
        ("time", duration, best_of_turns(timers, 3)),
        ("peak memory", size, [peak_allocated(short), peak_allocated(long)]),
    ):
        yield Row(f"{label}: {name}", shown(few))
        yield Row(f"Ten times the rows: {name}", f"{many / few:.1f}×")


def _two_port(path: Path, rows: int) -> Callable[[], object]:
    return partial(read_network, _table(path, rows))


def _blocks(path: Path, rows: int) -> Callable[[], object]:
    block = "Data File\nR 377\nFrequency (GHz),RE[S11],IM[S11]\nLen = {}\n" + "".join(
        f"{f},0.6,0.7\n" for f in range(1, 6)
    )
    path.write_text("".join(map(block.format, range(rows // 5))), "utf-8")
    return partial(read_network, path, where={"Len": 1})


def _log(path: Path, rows: int) -> Callable[[], object]:
    words = [f"0x{k:04X}" for k in range(rows // 5)]
    lines = [f"{word},{f},-30,{f * 2}\n" for f in range(1, 6) for word in words]
    path.write_text("".join(["word,frequency (GHz),S21 (dB),S21 (deg)\n", *lines]), "utf-8")
    return partial(read_log, BlackBox(16, cell=Reflector(bits=1), frequency="3 GHz"), path)


def _table(path: Path, rows: int) -> Path:
    parts = np.random.default_rng(0).normal(scale=0.1, size=(rows, 8)).round(8)
    lines = [_HEADER, *([10**9 + k, *row] for k, row in enumerate(parts.tolist()))]
    if path.suffix == ".csv":
        path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines), "utf-8")
    else:
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append(line)
        book.save(path)
    return path


def _oversized(folder: Path, quick: bool) -> Path:
    path = _table(folder / "large.xlsx", 1)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet2.xml", "w") as member,
    ):
        for _ in range(MAX_TEXT_BYTES // 2**20 * (1 if quick else 4)):
            member.write(b" " * 2**20)
    return path


def _sparse_citi(folder: Path) -> Path:
    lists = "".join(f"SEG_LIST_BEGIN\nSEG {span}\nSEG_LIST_END\n" for span in ("0 1 16000", "1e9 1e9 1"))
    head = "CITIFILE A.01.00\nVAR V MAG 16000\nVAR freq MAG 1\nDATA S[64,1] RI\n"
    (path := folder / "sparse.cti").write_text(head + lists + "BEGIN\n" + "1,0\n" * 16000 + "END\n", "utf-8")
    return path


def _refusal(label: str, path: Path) -> Row:
    start = time.process_time()
    try:
        read_network(path)
    except InputError as error:
        if "limit" not in str(error):
            raise
        seconds = time.process_time() - start
        return Row(f"{label}: refused after", duration(seconds))
    raise AssertionError(f"{path.name} was read")
