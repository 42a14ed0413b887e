"""How the time and memory to read a table or a workbook grow, and how soon an oversized file is refused."""

import tempfile
import time
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl

from benchmarks.measure import best_of_turns, peak_allocated
from benchmarks.rows import Row, at_most, duration, size
from benchmarks.touchstone import processor_seconds
from rfsim.errors import InputError
from rfsim.files.text import MAX_TEXT_BYTES
from rfsim.networks.formats.reader import read_network

_HEADER = ["Freq(Hz)", *(f"S{entry}({part})" for entry in (11, 21, 12, 22) for part in ("REAL", "IMAG"))]


def run(quick: bool) -> Iterator[Row]:
    yield Row("Processor time:")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for suffix, rows in ((".csv", 5000), (".xlsx", 1000)):
            yield from _growth(folder, suffix, rows // 20 if quick else rows)
        yield _refusal("A workbook that unpacks past the limit", _oversized(folder, quick))
        yield _refusal("16,000 CITI networks that give only S[64,1]", _sparse_citi(folder))


def _growth(folder: Path, suffix: str, rows: int) -> Iterator[Row]:
    short, long = (partial(read_network, _table(folder / f"{n}{suffix}", n)) for n in (rows, 10 * rows))
    timers = [partial(processor_seconds, short, 10), partial(processor_seconds, long)]
    for name, shown, (few, many) in (
        ("time", duration, best_of_turns(timers, 3)),
        ("peak memory", size, [peak_allocated(short), peak_allocated(long)]),
    ):
        yield Row(f"A two-port of {rows} rows in {suffix}: {name}", shown(few))
        yield Row(f"Ten times the rows: {name}", f"{many / few:.1f}×", at_most(many / few, 12))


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
        return Row(f"{label}: refused after", duration(seconds), at_most(seconds, 2))
    raise AssertionError(f"{path.name} was read")
