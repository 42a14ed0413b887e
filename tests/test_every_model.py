"""Every kind of model through every operation, by Python and by command.

A row is an entry of `ROWS`. It writes a design, and assembles the same network as one plain matrix. A column
is a function under `@column`, which compares what rfsim gives with a `Structure` of that matrix. If a row
lacks something that a column needs, the entry expects the refusal that the row names.

Rows with a far field have their first probe far away in the beam's direction, so that it measures the gain.
"""

import csv
import json
import pickle
import shutil
import tomllib
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from unittest import mock

import numpy as np
import pytest
import skrf
from scipy.linalg import block_diag

import rfsim
from rfsim.design.toml_text import toml_value

from far_fields import ShortDipoles, write_ffd
from support import PATCH, assert_close, command, joined, network, noise, random_channels, random_network

pytestmark = [
    pytest.mark.filterwarnings("ignore::rfsim.errors.InputWarning"),
    pytest.mark.usefixtures("no_plots"),
]

HZ = 10.2e9
BAND = np.array([HZ, 10.3e9])
AZIMUTH, FAR = 25.0, 1e5
# The wave into a matched probe, for a realised gain of one towards it.
PICKUP = np.sqrt(10) / (4 * np.pi * FAR)
SOURCE = [{"distance": "90 mm", "gain_dbi": 10, "azimuth_deg": -15, "elevation_deg": 12}]
# A board's own reflection is reciprocal only along the mirror path. Only there does a probe see the pattern.
MIRRORED = [{"distance": "3 m", "gain_dbi": 20, "azimuth_deg": -AZIMUTH}]
PROBES = [
    {"distance": f"{FAR} lambda", "gain_dbi": 10, "azimuth_deg": AZIMUTH},
    {"distance": f"{FAR} lambda", "gain_dbi": 10, "azimuth_deg": -40, "elevation_deg": 20},
]
POWER, BEAM = rfsim.ReceivedPower(), rfsim.Beam(AZIMUTH, polarization="theta")
AS_BAND = {"target.frequency": None, "target.band": BAND.tolist(), "target.points": 2}
# Most columns ask only whether the figures belong to the settings, and a few steps show that.
SHORT = {"ceiling": False, "max_iterations": 3}
QUICK = {f"optimize.{key}": value for key, value in SHORT.items()}
NO_FAR_FIELD = {"far field": "no far field"}


@dataclass(frozen=True)
class Plain:
    """One network: the inputs, the outputs, and then each layer's one or two faces."""

    s: np.ndarray
    inputs: int
    outputs: int
    sizes: tuple
    sides: int

    @classmethod
    def of_chain(cls, channels, inputs):
        whole, probes, faces = joined(channels, inputs)
        order = np.array([*range(1, inputs + 1), *probes, *np.concatenate(faces)]) - 1
        return cls(whole.s[:, order[:, None], order], inputs, len(probes), tuple(map(len, faces[::2])), 2)

    @property
    def ends(self):
        return self.inputs + self.outputs

    def structure(self, cell):
        edges = 1 + self.ends + np.cumsum([0, *np.repeat(self.sizes, self.sides)])
        faces = list(map(list, map(range, edges, edges[1:])))
        loads = rfsim.loads.sim(faces, cell) if self.sides == 2 else rfsim.loads.diagonal(faces[0], cell)
        ports = list(range(1, self.ends + 1))
        return rfsim.Structure(
            network(self.s, BAND), sources=ports[: self.inputs], probes=ports[self.inputs :], loads=loads
        )

    def as_built(self, phase_deg):
        """With a phase error in the line from each cell to its element."""
        rng = np.random.default_rng(5)
        turns = [np.tile(rng.normal(0, phase_deg / 2, size), self.sides) for size in self.sizes]
        factors = np.exp(1j * np.radians(np.r_[np.zeros(self.ends), *turns]))
        return replace(self, s=self.s * np.outer(factors, factors))


@dataclass(frozen=True)
class Row:
    """The `tables` of a design, and what it `lacks`, each with the words of its refusal."""

    tables: dict
    plain: Plain
    lacks: dict = field(default_factory=dict)
    patches: dict = field(default_factory=dict)
    """Thresholds that make a tiny model take the solver of a large one."""
    core: str = ""
    cell: rfsim.Cell | None = None
    """In place of the design's own, if a calibration has corrected its states."""


def saved(folder, name, part):
    rfsim.write_touchstone(part, folder / f"{name}.s{part.nports}p")
    return f"{name}.s{part.nports}p"


def files(folder, leakage=False):
    rng = np.random.default_rng(1)
    channels = random_channels(rng, (2, 2, 3, 2), f=BAND, mixed=True)
    table = {"channels": [saved(folder, f"c{k}", one) for k, one in enumerate(channels)], "inputs": 2}
    plain = Plain.of_chain(channels, 2)
    if leakage:
        past = network(0.01 * noise(rng, 2, 4, 4), BAND)
        plain.s[:, :4, :4] += past.s
        table["leakage"] = saved(folder, "leakage", past)
    return Row({"stack": table}, plain, NO_FAR_FIELD, core="Chain")


def structure(folder):
    """The file has its ports in another order, each at its own impedance."""
    whole = random_network(np.random.default_rng(2), 9, BAND, mixed=True)
    load = {"kind": "diagonal", "ports": [9, 1, 4, 5, 6, 8]}
    table = {"file": saved(folder, "whole", whole), "sources": [3], "probes": [7, 2], "loads": [load]}
    order = np.array([3, 7, 2, *load["ports"]]) - 1
    whole.renormalize(50)
    plain = Plain(whole.s[:, order[:, None], order], 1, 2, (6,), 1)
    return Row({"structure": table}, plain, NO_FAR_FIELD | {"channels": "a structure has no channels"})


def geometry(kind, shapes, folder, sources=SOURCE, probes=PROBES, patches=None, core="", **keys):
    make = {"floquet": rfsim.floquet_channels, "dipoles": rfsim.dipole_channels}.get(
        kind, rfsim.patch_channels
    )
    place = {"pitch": ["13 mm", "14 mm"]} if kind == "floquet" else {}
    apart = {} if kind == "patches" else {"distance": "20 mm"}
    layers = [{"shape": shape} | place | (apart if k else {}) for k, shape in enumerate(shapes)]
    keys = {"frequency": HZ, "frequencies": BAND.tolist()} | keys

    def end(given):
        return [rfsim.Horn(**horn) for horn in given] if isinstance(given, list) else rfsim.Face(**given)

    faces = [rfsim.Face(**layer) for layer in layers]
    if isinstance(sources, dict):
        faces[0] = replace(faces[0], distance=sources["distance"])
    channels = make(faces, end(probes or PROBES), sources=end(sources), **keys)
    inputs = len(sources) if isinstance(sources, list) else np.prod(sources["shape"])
    if keys.get("reflecting"):
        size = int(np.prod(shapes[0]))
        plain = Plain(channels[0].s, inputs, channels[0].nports - inputs - size, (size,), 1)
    else:
        plain = Plain.of_chain(channels, inputs)
    lacks = {} if probes else {"outputs": "no output to measure|must be a beam"}
    if isinstance(probes, dict):
        lacks = {"far field": "the probes are a face" if isinstance(sources, list) else "no far field"}
    table = keys | {"layers": layers, "sources": sources, "probes": probes}
    return Row({kind: table}, plain, lacks, patches or {}, core)


def imported(folder, behind_a_layer=False):
    """Dipoles whose fields have a closed form. The last two ports are distant probes, with no pattern."""
    antenna = ShortDipoles(4 if behind_a_layer else 6, size=0.012)
    count, s = antenna.count, antenna.network(BAND).s
    for port in range(count):
        write_ffd(folder / f"port{port + 1}.ffd", {hz: antenna.sampled(15, hz)[port] for hz in BAND})
    rows = PICKUP * np.array([antenna.fields(90, AZIMUTH, hz).T for hz in BAND])
    whole = network(np.block([[s, rows.swapaxes(1, 2)], [rows, np.zeros((2, 2, 2))]]), BAND)
    patterns = {"files": "port*.ffd", "ports": f"1-{count}"}
    table = {"file": saved(folder, "antenna", whole), "patterns": patterns}
    if behind_a_layer:
        feed = random_network(np.random.default_rng(3), 1 + count, BAND)
        tables = {"stack": {"channels": [saved(folder, "feed", feed), table], "inputs": 1}}
        return Row(tables, Plain.of_chain([feed, whole], 1))
    table |= {"sources": [1], "probes": [7, 8], "loads": [{"kind": "diagonal", "ports": "2-6"}]}
    order = np.r_[0, 6, 7, 1:6]
    plain = Plain(whole.s[:, order[:, None], order], 1, 2, (5,), 1)
    return Row({"structure": table}, plain, {"channels": "a structure has no channels"})


def black_box(folder):
    s = noise(np.random.default_rng(4), 2, 7, 7)
    s = s + s.swapaxes(1, 2)
    plain = Plain(0.8 * s / np.linalg.norm(s, 2, axis=(1, 2))[:, None, None], 1, 2, (4,), 1)
    lacks = dict.fromkeys(("solver", "far field", "channels"), "black box|black_box")
    return Row({"black_box": {"elements": 4, "outputs": 2}}, plain, lacks)


def calibrated(drawn, folder):
    """The design that `rfsim calibrate` writes for another row. The plain network is that of its files."""
    before = case_of(drawn, folder.parent)
    shutil.copytree(before.calibrated_by_command(), folder, dirs_exist_ok=True)
    tables, plain = tomllib.loads((folder / "design.toml").read_text("utf-8")), before.row.plain
    parts = {path.stem: skrf.Network(str(path)) for path in (folder / "channels").iterdir()}
    if plain.sides == 1:
        plain = replace(plain, s=parts["structure"].s)
    else:
        plain = Plain.of_chain([parts[name] for name in ("feed", "gap1", "probes")], plain.inputs)
    if drawn != "black box":
        return Row(tables, plain)
    lacks = {"other cells": "states", "channels": "a structure has no channels"}
    return Row(
        tables, plain, lacks | NO_FAR_FIELD, cell=rfsim.load_design(folder / "design.toml").model.cells[0]
    )


FFT = {"channels.chain.WIDE_FROM": 1, "models.cores.fft.BREAK_EVEN": 1e-9}
PASSAGES = {"models.cores.floquet.PASSAGES_FROM": 1, "models.cores.floquet.CHECKED_UP_TO": 0}
FACE = {"shape": [2, 1], "distance": "30 mm"}
TWO = [[1, 2], [3, 1]]
BOARD = {key: value for key, value in PATCH.items() if key != "frequency"}
ROWS = {
    "files": files,
    "leakage": partial(files, leakage=True),
    "fft": partial(geometry, "dipoles", TWO, sources=FACE, probes=FACE, patches=FFT, core="FftChain"),
    "structure": structure,
    "floquet reflecting": partial(geometry, "floquet", [[3, 2]], reflecting=True, core="Uncoupled"),
    "floquet face of probes": partial(geometry, "floquet", [[3, 2]], probes=FACE, reflecting=True),
    "floquet layer": partial(geometry, "floquet", [[3, 2]], core="Uncoupled"),
    "floquet matrices": partial(geometry, "floquet", TWO, core="Chain"),
    "floquet fft": partial(geometry, "floquet", TWO, patches=PASSAGES, core="Passages"),
    "dipoles reflecting": partial(
        geometry, "dipoles", [[3, 2]], sources=MIRRORED, reflecting=True, standoff=0.2, core="Dense"
    ),
    "dipoles no probes": partial(geometry, "dipoles", TWO, probes=None, standoff=0.2),
    "patches": partial(geometry, "patches", [[2, 2]], **BOARD),
    "patterns": imported,
    "patterns in a stack": partial(imported, behind_a_layer=True),
    "black box": black_box,
    "learned": partial(calibrated, "black box"),
    "calibrated surface": partial(calibrated, "dipoles reflecting"),
    "calibrated layers": partial(calibrated, "floquet matrices"),
}


class Case:
    """A row in its folder, with cells of two bits, `"continuous"` ones, or `"amplifiers"`."""

    def __init__(self, row, folder, cells="bits"):
        self.row, self.folder = row, folder
        self.keys = {"loss_db": 0.5} | ({"return_loss_db": 12} if row.plain.sides == 2 else {})
        self.keys |= {"bits": 2} if cells == "bits" else {}
        self.cell = row.cell or (rfsim.Shifter if row.plain.sides == 2 else rfsim.Reflector)(**self.keys)
        if cells == "amplifiers":
            through = np.array([[0.1, 0.9], [1, 0.2j]]) if row.plain.sides == 2 else np.ones((1, 1))
            states = [
                network(1.3 * 1j**k * through, BAND, name=f"state{k}.s{len(through)}p") for k in range(3)
            ]
            self.keys = {"states": [saved(folder, f"state{k}", one) for k, one in enumerate(states)]}
            self.cell = rfsim.Measured(states)
        found = {key: value for key, value in row.tables.get("cells", {}).items() if key == "correction"}
        self.path, self.beam = folder / f"{cells}.toml", folder / f"{cells}-beam.toml"
        beam = {"kind": "beam", "azimuth_deg": AZIMUTH, "polarization": "theta"}
        for path, target in (
            (self.path, beam if "outputs" in row.lacks else {"kind": "power"}),
            (self.beam, beam),
        ):
            tables = {"cells": self.keys | found, "target": target | {"frequency": HZ}, "optimize": SHORT}
            lines = (f"{key} = {toml_value(table)}\n" for key, table in (row.tables | tables).items())
            path.write_text("".join(lines), "utf-8")
        self.wide_plain = row.plain.structure(self.cell)
        self.plain = self.wide_plain.at(HZ)
        self.settings = self.plain.nearest(self.plain.banks.random(np.random.default_rng(6)))
        self._calibrated = None

    @cached_property
    def continuous(self):
        """A search over states takes most of a column's time, so only some columns make one."""
        return self if "other cells" in self.row.lacks else Case(self.row, self.folder, "continuous")

    @cached_property
    def amplified(self):
        return Case(self.row, self.folder, "amplifiers")

    @cached_property
    def model(self):
        return rfsim.load_design(self.path).model

    @cached_property
    def wide(self):
        return rfsim.load_design(self.path, AS_BAND).model

    def command(self, name, *words, keys=(), path=None, status=(0, 1)):
        """A refusal is raised, as in Python."""
        changes = dict(keys)
        if "outputs" in self.row.lacks and path is None and name not in ("channels", "export"):
            changes |= {"target.kind": "power", "target.azimuth_deg": None, "target.polarization": None}
        sets = [f"--set={key}={'none' if v is None else toml_value(v)}" for key, v in changes.items()]
        done = command(name, path or self.path, *words, *sets)
        if done.exit_code == 2:
            raise rfsim.InputError(" ".join(done.output.split()))
        assert done.exit_code in status, done.output
        return done

    def ran(self, name, out, *words, **options):
        """The summary and the settings that a command wrote into `out`."""
        self.command(name, "--out", out, *words, **options)
        return json.loads((out / "summary.json").read_text("utf-8")), self.read(out / "settings.csv")

    def read(self, path):
        return rfsim.read_settings(self.plain, path)

    def written(self, folder, settings=None):
        rfsim.write_settings(
            self.plain, self.settings if settings is None else settings, folder / "given.csv"
        )
        return folder / "given.csv"

    def built(self, phase_deg=20):
        """Hardware that differs from the design."""
        return self.row.plain.as_built(phase_deg).structure(self.cell)

    def calibrated_by_command(self):
        if self._calibrated is None:
            plan, out, hardware = self.folder / "plan", self.folder / "calibrated", self.built()
            self.command("plan", "--out", plan, "--count", COUNT, keys=AS_BAND)
            for path in sorted(plan.glob("0*.csv")):
                saved(plan, path.stem, hardware.network(self.read(path)))
            self.command("calibrate", "--measurements", plan, "--out", out, keys=AS_BAND)
            self._calibrated = out
        return self._calibrated

    def power_db(self, settings, plain=None):
        return rfsim.evaluate(plain or self.plain, POWER, settings).score

    def gain_dbi(self, settings, plain=None):
        return 20 * np.log10(abs((plain or self.plain).transfer(settings)[0, 0, 0]) / PICKUP)

    def assert_best_nearby(self, score, settings, within=1e-6):
        """No cell has a better state."""
        best = score(settings)
        for k in range(len(settings)):
            for state in self.cell.states:
                assert score(np.r_[settings[:k], state, settings[k + 1 :]]) <= best + within


COUNT = 24
GAIN_WITHIN_DB = 0.01
# A search of five cells needs little patience.
BRIEF = {f"tuning.discrete.local_search.{name}": 10 for name in ("PATIENCE", "SINGLES_PATIENCE")}
CASES = {}


def case_of(name, root):
    if name not in CASES:
        (folder := root / name.replace(" ", "_")).mkdir()
        CASES[name] = Case(ROWS[name](folder), folder)
    return CASES[name]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    yield tmp_path_factory.mktemp("rows")
    CASES.clear()


def column(*needs, rows=ROWS):
    """Make a test, for every row, of a function of a `Case` and an empty folder."""

    def decorate(check):
        @pytest.mark.parametrize("name", rows)
        def test(name, root, tmp_path, monkeypatch):
            case = case_of(name, root)
            for target, value in (BRIEF | case.row.patches).items():
                monkeypatch.setattr(f"rfsim.{target}", value)
            if refusals := [case.row.lacks[need] for need in needs if need in case.row.lacks]:
                with pytest.raises(rfsim.InputError, match="|".join(refusals)):
                    check(case, tmp_path)
            else:
                check(case, tmp_path)

        return test

    return decorate


def close(value, within=1e-6):
    return pytest.approx(value, abs=within)


def table(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def tunable(plain):
    """S among the cells' ports, cell by cell."""
    faces = np.split(
        np.arange(plain.ends, plain.s.shape[1]), np.cumsum(np.repeat(plain.sizes, plain.sides))[:-1]
    )
    order = np.concatenate(
        [np.column_stack(faces[k : k + plain.sides]).ravel() for k in range(0, len(faces), plain.sides)]
    )
    return plain.s[:, order[:, None], order]


def loop_gain(case, settings):
    loops = zip(tunable(case.row.plain), BAND, strict=True)
    return max(
        abs(np.linalg.eigvals(s @ block_diag(*np.concatenate(case.plain.banks.matrices(settings, hz))))).max()
        for s, hz in loops
    )


@column("solver")
def test_solve(case, folder):
    assert rfsim.crosscheck(case.wide, case.settings).passed
    assert type(case.wide.core(0)).__name__ == (case.row.core or type(case.wide.core(0)).__name__)
    kept = case.wide.inputs + case.wide.outputs
    wanted = case.wide_plain.network(case.settings).s[:, :kept, :kept]
    for model in (case.wide, pickle.loads(pickle.dumps(case.wide))):
        found = model.network(case.settings).s
        assert np.allclose(found, wanted, rtol=1e-7, atol=0)
    assert_close(case.wide.at(BAND[1]).over_all_data().frequencies, BAND)


@column("solver")
def test_waves_return_from_the_fixed_networks(case, folder):
    rfsim.crosscheck(case.wide, case.settings)
    launched = [noise(np.random.default_rng(7), *bank.ports.shape, 2) for bank in case.wide.banks]
    s, flat = tunable(case.row.plain)[1], np.concatenate(launched).reshape(-1, 2)
    for transposed in (False, True):
        found = np.concatenate(case.wide.returned(launched, 1, transposed)).reshape(-1, 2)
        assert np.allclose(found, (s.T if transposed else s) @ flat, atol=1e-8)


@column("solver", "outputs")
def test_evaluate(case, folder):
    target = noise(np.random.default_rng(8), case.plain.outputs, case.plain.inputs)
    assert rfsim.evaluate(case.model, POWER, case.settings).score == close(case.power_db(case.settings))
    found, wanted = (rfsim.value_and_gradient(one, target, case.settings) for one in (case.model, case.plain))
    assert found[0] == close(wanted[0]) and found[1] == close(wanted[1])


@column("solver", "outputs", "other cells")
def test_tune_continuous_cells(case, folder):
    case = Case(case.row, case.folder, "continuous")
    found, wanted = (
        rfsim.optimize(one, POWER, initial=case.settings, **SHORT) for one in (case.model, case.plain)
    )
    assert found.score == close(case.power_db(found.settings)) and found.score >= wanted.score - 0.01
    assert found.score > case.power_db(case.settings)


@column("solver", "outputs")
def test_tune_states_under_their_ceiling(case, folder):
    result = rfsim.optimize(case.model, POWER, **SHORT | {"ceiling": True})
    assert result.score == close(case.power_db(result.settings))
    case.assert_best_nearby(case.power_db, result.settings)
    assert result.score - 1e-6 <= result.ceiling.score <= rfsim.ceiling(case.plain, POWER).score + 0.05


@column("solver", "outputs")
def test_run_over_a_band_and_reload(case, folder):
    case = case.continuous
    keys = AS_BAND | {"optimize.return_loss_db": 3, "monte_carlo.phase_deg": 5, "monte_carlo.draws": 3}
    summary, settings = case.ran("run", folder, keys=keys)
    assert summary["received_db"] == close(case.power_db(settings, case.wide_plain))
    reflections = abs(np.diagonal(case.wide_plain.network(settings).s, 0, 1, 2)[:, : case.plain.inputs])
    assert summary["return_loss_db"] == close(-20 * np.log10(reflections.max(axis=0)))
    (path,) = folder.glob("sim.s*p")
    assert np.allclose(skrf.Network(str(path)).s, case.wide_plain.network(settings).s, rtol=1e-6, atol=0)
    builds = rfsim.monte_carlo(case.wide_plain, POWER, settings, phase_deg=5, draws=3)
    assert summary["monte_carlo"]["received_db_percentiles"]["50"] == close(builds.score(50))


@column("solver", "outputs")
def test_export_a_band_and_reload(case, folder):
    summary = rfsim.export(case.wide, POWER, case.settings, folder, weights=[1, 3])
    assert summary["received_db"] == close(
        rfsim.evaluate(case.wide_plain, POWER, case.settings, weights=[1, 3]).score
    )
    assert_close(rfsim.read_settings(case.model, folder / "settings.csv"), case.settings)


@column("solver", "outputs")
def test_monte_carlo(case, folder):
    errors = {"phase_deg": 10, "loss_db": 0.2, "stuck": 0.2, "draws": 4}
    found, wanted = (
        rfsim.monte_carlo(one, POWER, case.settings, **errors) for one in (case.model, case.plain)
    )
    assert found.scores == close(wanted.scores)
    assert {row[:2] for row in found.sensitivities} == {row[:2] for row in wanted.sensitivities}


def return_loss_db(case, settings):
    reflections = np.diag(case.plain.network(settings).s[0])[: case.plain.inputs]
    return -20 * np.log10(abs(reflections).max())


def floor_db(case):
    """A return loss that some settings have."""
    draws = rfsim.plan(case.plain, 8)
    return min(float(max(return_loss_db(case, settings) for settings in draws)) - 0.01, 100)


@column("solver", "outputs")
def test_constrain(case, folder):
    result = rfsim.optimize(case.model, POWER, return_loss_db=(floor := floor_db(case)), **SHORT)
    assert result.holds_floor and return_loss_db(case, result.settings) >= floor
    assert result.score == close(case.power_db(result.settings))


@column("solver", "outputs", "other cells")
def test_amplifiers_keep_their_margin(case, folder):
    case = case.amplified
    result = rfsim.optimize(case.model, POWER, **SHORT)
    assert result.loop_gain == close(loop_gain(case, result.settings))
    assert result.holds_margin == (result.loop_gain <= 10 ** (-1 / 20))


@column("solver", "outputs", "other cells")
def test_evaluate_command_with_amplifiers(case, folder):
    case = case.amplified
    gain, given = loop_gain(case, case.settings), case.written(folder)
    summary, _ = case.ran("evaluate", folder / "out", "--settings", given, status=[int(gain >= 1)])
    assert summary["loop_gain"] == close(gain) and summary["received_db"] == close(
        case.power_db(case.settings)
    )


@column("solver", "outputs")
def test_sweep(case, folder):
    case = case.continuous
    (point,) = rfsim.sweep(case.model, {"optimize.seed": [1]}, target=POWER, overrides=QUICK)
    assert point.result.score == close(case.power_db(point.result.settings))


@column("solver", "outputs")
def test_sweep_command(case, folder):
    case = case.continuous
    with mock.patch("rfsim.outputs.sweep_folder.SweepFolder._write_figure", lambda _, path: path.touch()):
        case.command("sweep", "--out", folder, "--over", "optimize.seed=1")
    (row,) = table(folder / "sweep.csv")
    settings = case.read(folder / "settings" / "point-1.csv")
    assert float(row["received_db"]) == close(case.power_db(settings), 1e-4)


@column("solver", "far field")
def test_beam(case, folder):
    result = rfsim.optimize(case.model, BEAM, **SHORT | {"ceiling": True})
    assert result.score == close(case.gain_dbi(result.settings), GAIN_WITHIN_DB)
    case.assert_best_nearby(case.gain_dbi, result.settings, 2 * GAIN_WITHIN_DB)
    field = rfsim.pattern(case.model, result.settings).fields(AZIMUTH, 0)[0, 0]
    assert 20 * np.log10(abs(field)) == close(result.score) and result.ceiling.score >= result.score - 1e-6
    assert rfsim.crosscheck(case.model.towards(np.array([[0.8, 0.6, 0]])), result.settings).passed


@column("solver", "far field")
def test_run_a_beam(case, folder):
    case = case.continuous
    summary, settings = case.ran("run", folder, path=case.beam)
    assert summary["gain_dbi"] == close(case.gain_dbi(settings), GAIN_WITHIN_DB)
    assert summary["gain_dbi"] <= summary["peak_gain_dbi"] + 1e-3


@column("solver", "far field")
def test_codebook(case, folder):
    case = case.continuous
    (beam,) = rfsim.codebook(case.model, [AZIMUTH], overrides={"target.polarization": "theta"} | QUICK)
    assert beam.result.score == close(case.gain_dbi(beam.result.settings), GAIN_WITHIN_DB)


@column("solver", "far field")
def test_codebook_command(case, folder):
    case = case.continuous
    case.command("codebook", "--out", folder, "--azimuth", AZIMUTH, path=case.beam)
    (row,) = table(folder / "codebook.csv")
    assert float(row["gain_dbi"]) == close(case.gain_dbi(case.read(folder / row["settings"])), GAIN_WITHIN_DB)


def assert_predicts(case, model, hardware):
    for settings in rfsim.plan(case.plain, 3, seed=9):
        assert_close(model.transfer(settings), hardware.transfer(settings), 1e-3)
    if "far field" not in case.row.lacks:
        found = rfsim.evaluate(model.at(HZ), BEAM, case.settings).score
        assert found == close(case.gain_dbi(case.settings, hardware), 2 * GAIN_WITHIN_DB)


@column("outputs")
def test_calibrate(case, folder):
    hardware, settings = case.built().at(HZ), rfsim.plan(case.model, COUNT)
    assert_predicts(
        case, rfsim.calibrate(case.model, settings, list(map(hardware.network, settings))).model, hardware
    )


@column("outputs")
def test_calibrate_command_and_reload(case, folder):
    design = rfsim.load_design(case.calibrated_by_command() / "design.toml")
    assert_predicts(case, design.model, case.built())


def trimming(case):
    """Hardware, and a target that it reaches at other settings than the model does."""
    hardware = case.built(45).at(HZ)
    return hardware, hardware.transfer(rfsim.plan(case.plain, 1, seed=3)[0])[0]


@column("solver", "outputs")
def test_trim(case, folder):
    hardware, target = trimming(case)
    found, wanted = (
        rfsim.trim(one, target, case.settings, hardware.network, steps=1) for one in (case.model, case.plain)
    )
    assert found.error == close(rfsim.evaluate(hardware, target, found.settings).error)
    assert found.error == close(wanted.error) and len(found.measurements) == len(wanted.measurements)


@column("solver", "outputs")
def test_trim_command(case, folder):
    hardware = case.built(5).at(HZ)
    measured = folder / saved(folder, "measured", hardware.network(case.settings))
    case.command("trim", "--settings", case.written(folder), "--measured", measured, "--out", folder / "out")
    assert case.power_db(case.read(folder / "out" / "settings.csv"), hardware) > case.power_db(
        case.settings, hardware
    )


class Bench:
    def __init__(self, hardware):
        self.hardware = hardware

    def program(self, state):
        self.settings = state.settings

    def measure(self):
        return self.hardware.network(self.settings)


@column("outputs")
def test_measure(case, folder):
    bench = Bench(case.built().at(HZ))
    result = rfsim.measure(case.model, POWER, bench, count=COUNT, steps=1)
    assert result.score == close(case.power_db(bench.settings, bench.hardware))
    case.assert_best_nearby(partial(case.power_db, plain=bench.hardware), result.settings, 0.01)


BENCH = """
import pathlib, pickle
hardware, states = pickle.loads(pathlib.Path({!r}).read_bytes()), []
def program(state): states.append(state)
def measure(): return hardware.network(states[-1].settings)
"""


# The command only joins the two dearest columns, so it takes one row for each way to write a design.
@column("outputs", rows=["leakage", "floquet reflecting", "dipoles no probes", "patterns", "black box"])
def test_measure_command(case, folder):
    hardware = case.built().at(HZ)
    (folder / "hardware").write_bytes(pickle.dumps(hardware))
    (folder / "bench.py").write_text(BENCH.format(str(folder / "hardware")), "utf-8")
    summary, settings = case.ran("measure", folder / "out", "--bench", folder / "bench.py", "--count", COUNT)
    assert summary["received_db"] == close(case.power_db(settings, hardware))
    case.assert_best_nearby(partial(case.power_db, plain=hardware), settings, 0.01)
    assert_predicts(case, rfsim.load_design(folder / "out" / "calibrated" / "design.toml").model, hardware)


@column("solver", "channels")
def test_channels_command(case, folder):
    case.command("channels", "--out", folder)
    plain, parts = case.row.plain, {path.stem: skrf.Network(str(path)) for path in folder.glob("*.s*p")}
    wanted = plain.s
    if plain.sides == 1:
        found = parts["surface"].s
    else:
        last = parts.get("probes") or parts["face"]
        found = Plain.of_chain(
            [parts["feed"], *([parts["gap"]] if "gap" in parts else []), last], plain.inputs
        ).s
    assert_close(
        found[:, plain.inputs - len(wanted[0]) + plain.outputs :, : plain.inputs],
        wanted[:, plain.ends :, : plain.inputs],
        1e-8,
    )
    count = len(wanted[0]) - plain.ends
    assert np.allclose(found[:, -count:, -count:], wanted[:, -count:, -count:], atol=1e-9)


def rejoined(folder, inputs, outputs):
    """The whole S matrix from the files and the wires that connections.csv lists."""
    wires = table(folder / "connections.csv")
    names = sorted({wire[end] for wire in wires for end in ("from_file", "to_file")} - {""})
    parts = [skrf.Network(str(folder / name)).s[0] for name in names]
    first, s = dict(zip(names, np.cumsum([0, *map(len, parts)]), strict=False)), block_diag(*parts)
    joins, ends = np.zeros(s.shape), np.zeros((len(s), inputs + outputs))
    for wire in wires:
        to, start = first[wire["to_file"]] + int(wire["to_port"]) - 1, int(wire["from_port"]) - 1
        if wire["from_file"]:
            joins[to, first[wire["from_file"]] + start] = joins[first[wire["from_file"]] + start, to] = 1
        else:
            ends[to, start] = 1
    return ends.T @ np.linalg.solve(np.eye(len(s)) - s @ joins, s @ ends)


@column("solver")
def test_export_parts(case, folder):
    rfsim.export_parts(case.model, case.settings, folder / "python")
    case.command("export", "--settings", case.written(folder), "--out", folder / "command")
    ends = case.model.inputs + case.model.outputs
    for way in ("python", "command"):
        found = rejoined(folder / way, case.model.inputs, case.model.outputs)
        assert np.allclose(found, case.plain.network(case.settings).s[0, :ends, :ends], rtol=1e-6, atol=0)


def test_a_calibrated_far_field_outlasts_a_narrower_target(root):
    """The geometry is then computed at one point, and the calibrated networks still hold two."""
    design = rfsim.load_design(
        (case := case_of("calibrated surface", root)).beam, {"dipoles.frequencies": None}
    )
    found = rfsim.evaluate(design.wideband, BEAM, case.settings).scores
    assert_close(found, rfsim.evaluate(case.wide, BEAM, case.settings).scores)
