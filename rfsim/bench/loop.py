"""From the bench to good settings: test, measure a plan, calibrate, tune and trim."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import cast

import numpy as np
import skrf
from numpy.typing import ArrayLike

from rfsim.arrays import Floats, whole_number
from rfsim.bench import first_test
from rfsim.bench.black_box import BlackBox
from rfsim.bench.calibration.calibrate import calibrate
from rfsim.bench.calibration.result import Calibration
from rfsim.bench.data.measurements import Ends, Measurement, are_magnitudes, measurement_of
from rfsim.bench.data.settings_checks import Shapes
from rfsim.bench.data.store import FOLDER, Purpose, Record, Store
from rfsim.bench.plan import MOST, advice, planned, with_repeats
from rfsim.bench.state import Bench, BenchError, State
from rfsim.bench.trimming.trim import Trim, Trimmer, carried_on
from rfsim.cells.banks import require_hardware
from rfsim.errors import InputError, plural, warn
from rfsim.files.text import FilePath
from rfsim.models.base import Model
from rfsim.networks.fixtures import Fixtures
from rfsim.runs.pool import Pool
from rfsim.targets.base import Goal
from rfsim.tuning.job import Job
from rfsim.tuning.objective import Objective
from rfsim.tuning.optimize import run_job
from rfsim.tuning.options import TuningOptions

Tell = Callable[[str, int, int], object]
"""Takes a stage's name, the sweeps that it has done and those that it plans. Both are 0 between sweeps."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BenchResult(Trim):
    """What `measure` gives: a `Trim` of the settings that the hardware is left at, and its `calibration`."""

    calibration: Calibration = field(repr=False)


@dataclass(eq=False)
class Loop:
    """One run. It does only what its `store` lacks, so a new one goes on where another was stopped."""

    model: Model
    """Or a `BlackBox`."""
    target: ArrayLike | Goal
    weights: ArrayLike | None
    options: TuningOptions
    starts: int
    shapes: Shapes | None
    fixtures: Fixtures | None
    store: Store
    tell: Tell = field(default=lambda *_: None)

    def __post_init__(self) -> None:
        # Whatever can be refused is refused now, and not after an hour of measuring.
        start = self.model.blank() if isinstance(self.model, BlackBox) else self.model
        start.check_matrices("calibration")
        start.check_outputs()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._job(start)
            Trimmer(start, self.target, self.weights, self.options)
        self._ends, self.stopped = Ends(self.model, self.fixtures), ""

    @property
    def planned(self) -> list[Record]:
        """The measurements for the calibration."""
        return [record for record in self.store.records if record.purpose != "trim"]

    def counted(self, count: int | None) -> int:
        """The number of sweeps before calibration: as given, or else as advised."""
        if count is not None:
            return whole_number(count, "count", 4, MOST)
        # Two of the test's four sweeps are repeats.
        return max(len(self.planned), min(MOST, with_repeats(advice(self.model).usual) + 2))

    def measure_plan(self, bench: Bench, count: int) -> None:
        """Test the bench, and measure until there are `count` sweeps."""
        self._test(bench, count)
        done = self.planned
        first = 1 + max(map(first_test.row_for, range(sum(one.purpose == "check" for one in done))))
        rows = islice(
            planned(self.model, self.options.seed), first + sum(one.purpose == "plan" for one in done), None
        )
        for number, row in zip(range(len(done), count), rows, strict=False):
            self.tell("measuring", number, count)
            self._take(bench, "plan", row)

    def calibrated(self) -> Calibration:
        self.tell("calibrating", 0, 0)
        names, _, settings, measured = zip(*self.planned, strict=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the calibration failed")
            return calibrate(
                self.model,
                settings,
                measured,
                names=names,
                progress=lambda stage: self.tell(f"calibrating: {stage}", 0, 0),
                shapes=self.shapes,
                fixtures=self.fixtures,
            )

    def trimmed(self, bench: Bench, found: Calibration, steps: int, pool: Pool) -> Trimmer:
        """Tune the calibrated model and trim. The best settings are the last that are set and measured."""
        if not found.passed:
            raise BenchError(f"the calibration failed: {found.problem}")
        trimmer = Trimmer(found.model, self.target, self.weights, self.options)
        for caution in found.model.provenance.cautions(
            Objective.of(found.model, self.target).target.needs_port_phases
        ):
            warn(caution)

        def take(settings: Floats) -> Measurement:
            self.tell("trimming", min(len(trimmer.scores), steps), steps + 1)
            return self._ends.bare(self._take(bench, "trim", settings).measurement)

        # A trim from before the last of the plan belongs to another calibration.
        last = max(k for k, record in enumerate(self.store.records) if record.purpose != "trim")
        for record in self.store.records[last + 1 :]:
            trimmer.add(found.model.banks.checked(record.settings), self._ends.bare(record.measurement))
        if not trimmer.scores:
            self.tell("tuning", 0, 0)
            first = run_job(self._job(found.model), pool, None, None).settings
            trimmer.add(first, take(first))
        else:
            # The bench may have changed during the pause.
            trimmer.add(best := trimmer.measurements[trimmer.best].settings, take(best))
        self.stopped = carried_on(trimmer, take, steps, self.options.tolerance)
        if not trimmer.same(
            best := trimmer.measurements[trimmer.best].settings, trimmer.measurements[-1].settings
        ):
            trimmer.add(best, take(best))
        return trimmer

    def _job(self, model: Model) -> Job:
        return Job(Objective.of(model, self.target, self.weights), self.options, self.starts, None)

    def _test(self, bench: Bench, count: int) -> None:
        if any(record.purpose != "check" for record in self.store.records):
            return
        rows = list(
            islice(_each_unlike_the_last(planned(self.model, self.options.seed, False)), first_test.MOST)
        )
        try:
            while not first_test.passed([record.measurement for record in self.store.records]):
                self.tell("testing the bench", done := len(self.store.records), count)
                self._take(bench, "check", rows[first_test.row_for(done)])
        except BenchError as error:
            aside = self.store.set_aside()
            raise BenchError(
                f"{error}" + (f" (the test's measurements are in {aside})" if aside else "")
            ) from None

    def _take(self, bench: Bench, purpose: Purpose, settings: Floats) -> Record:
        bench.program(State.of(self.model, settings))
        given, records = bench.measure(), self.store.records
        if given is None:
            raise InputError("measure() gave None; it must return a Network, or H, or magnitudes")
        measured = measurement_of(given, self.model, f"measurement {len(records) + 1}, as measure() gave it,")
        if records and measured.simulated != records[0].measurement.simulated:
            kinds = ("real", "simulated")
            raise InputError(
                f"this measurement is {kinds[measured.simulated]}, and the stored ones are "
                f"{kinds[not measured.simulated]}; choose another folder"
            )
        if purpose != "check":
            self._refuse_stale(settings, measured, records[-1])
        return self.store.add(purpose, settings, measured, given if isinstance(given, skrf.Network) else None)

    def _refuse_stale(self, settings: Floats, measured: Measurement, last: Record) -> None:
        """Rounded magnitudes may well come twice, and complex values with noise do not."""
        same = np.array_equal(measured.s, last.measurement.s, equal_nan=True)
        if same and not np.allclose(settings, last.settings) and not are_magnitudes(measured.transfer):
            raise BenchError(
                f"the data is stale: the sweep after {last.name} is the same as that one, bit for bit, "
                "though the settings differ. It was not stored. Has the analyser stopped sweeping?"
            )


def _each_unlike_the_last(rows: Iterator[Floats]) -> Iterator[Floats]:
    """Hardware of a few cells may draw the same settings twice, which would test nothing."""
    last = None
    for row in islice(rows, MOST):
        if last is None or not np.array_equal(row, last):
            yield row
        last = row
    raise InputError("the cells have only one setting, so there is nothing to measure")


def opened_store(model: Model, out: Path | None, shapes: Shapes | None, resume: bool, flag: str) -> Store:
    """The store in `out`, which must be empty unless the run is to `resume`, by the `flag` of that name."""
    store = Store(model, out and out / FOLDER, shapes)
    if store.records and not resume:
        raise InputError(
            f"{store.folder} holds {plural(len(store.records), 'measurement')}. Go on from them with {flag}, "
            "or choose another folder"
        )
    if store.records and store.records[0].purpose != "check":
        raise InputError(f"{store.folder} holds the measurements of a trim; choose another folder")
    return store


def measure(
    model: Model | BlackBox,
    target: ArrayLike | Goal,
    bench: Bench,
    *,
    count: int | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    steps: int = 5,
    tolerance: float = 1e-4,
    starts: int = 1,
    seed: int = 0,
    weights: ArrayLike | None = None,
    maximize_gain: bool = False,
    return_loss_db: float | None = None,
    stability_margin_db: float | None = None,
    shapes: Shapes | None = None,
    fixtures: Fixtures | None = None,
    progress: Callable[[str, int, int], object] | None = None,
) -> BenchResult:
    """Test the bench, measure a plan, calibrate `model`, tune it for `target`, and trim on the hardware.

    bench: any object with `program(state)`, which sets the cells to a `State`, and `measure()`, which gives
        a Network with the inputs first, or H, or its magnitudes.
    count: the number of sweeps before calibration, with the repeats among them. By default, as advised.
    out: a folder. Each measurement is then in its `measurements` before the next begins.
    resume: go on from the measurements in `out`. A larger `count` adds to them.
    steps: the most corrections that the trim may make.
    tolerance, starts, seed, weights, maximize_gain, return_loss_db, stability_margin_db: as in `optimize`.
        The seed also draws the plan.
    shapes, fixtures: as in `calibrate`.
    progress: called with the name of the stage, the sweeps that it has done, and those that it plans.

    The hardware is left at the best settings, and the `BenchResult` has their measured figures. A dead
    controller, stale data, a reader that is one step behind, or a failed calibration raises a `BenchError`.
    For the last, that has the `calibration`.

        result = rfsim.measure(stack, rfsim.dft((2, 2)), my_bench, out="run")
        print(result.error, result.calibration.verdict)
    """
    require_hardware(model)
    if not all(callable(getattr(bench, name, None)) for name in ("program", "measure")):
        raise InputError("bench must have the functions program(state) and measure()")
    if resume and out is None:
        raise InputError("resume needs out, the folder to go on from")
    hardware, steps = cast(Model, model), whole_number(steps, "steps", 0)
    options = TuningOptions(
        tolerance=tolerance,
        seed=seed,
        maximize_gain=maximize_gain,
        return_loss_db=return_loss_db,
        stability_margin_db=stability_margin_db,
    )
    shapes = model.banks.shaped(model.shapes if shapes is None else shapes)
    store = opened_store(hardware, None if out is None else Path(out), shapes, resume, "resume=True")
    loop = Loop(hardware, target, weights, options, starts, shapes, fixtures, store)
    loop.tell = progress or loop.tell
    loop.measure_plan(bench, loop.counted(count))
    found = loop.calibrated()
    try:
        trimmer = loop.trimmed(bench, found, steps, Pool(1, None))
    except BaseException as error:
        vars(error)["calibration"] = found
        raise
    return BenchResult(**vars(trimmer.result(loop.stopped)), calibration=found)
