"""The public interface: every name that `rfsim` offers. `as` tells type checkers that it is exported."""

from rfsim.analysis import plots as plots
from rfsim.analysis.crosscheck import CrossCheck as CrossCheck, crosscheck as crosscheck
from rfsim.analysis.pattern import Pattern as Pattern, pattern as pattern
from rfsim.analysis.power import (
    BudgetRow as BudgetRow,
    power_budget as power_budget,
    probe_response as probe_response,
)
from rfsim.analysis.tolerance import MonteCarlo as MonteCarlo, monte_carlo as monte_carlo
from rfsim.bench.analyser import Analyser as Analyser
from rfsim.bench.black_box import BlackBox as BlackBox
from rfsim.bench.calibration.calibrate import calibrate as calibrate, learn as learn
from rfsim.bench.calibration.drift.tracking import Drift as Drift
from rfsim.bench.calibration.result import Calibration as Calibration
from rfsim.bench.data.measurements import Measurement as Measurement
from rfsim.bench.data.settings_file import read_settings as read_settings, write_settings as write_settings
from rfsim.bench.loop import BenchResult as BenchResult, measure as measure
from rfsim.bench.plan import plan as plan
from rfsim.bench.simulated import SimulatedBench as SimulatedBench
from rfsim.bench.state import Bench as Bench, BenchError as BenchError, State as State
from rfsim.bench.trimming.trim import Trim as Trim, trim as trim
from rfsim.ceilings.proof import Ceiling as Ceiling
from rfsim.cells.base import Cell as Cell
from rfsim.cells.circuit import Circuit as Circuit
from rfsim.cells.connected import Connected as Connected
from rfsim.cells.measured import Measured as Measured
from rfsim.cells.mesh import Mesh as Mesh
from rfsim.cells.shifter import Reflector as Reflector, Shifter as Shifter
from rfsim.cells.star import Splitter as Splitter
from rfsim.cells.states.reader import read_states as read_states
from rfsim.channels.boards import patch_channels as patch_channels
from rfsim.channels.dipoles import dipole_channels as dipole_channels, dipole_network as dipole_network
from rfsim.channels.floquet import floquet_channels as floquet_channels
from rfsim.channels.links import matrix_channel as matrix_channel, rayleigh as rayleigh
from rfsim.design.loader import Design as Design, load_design as load_design
from rfsim.errors import InputError as InputError, InputWarning as InputWarning
from rfsim.files.matrices import read_matrix as read_matrix
from rfsim.geometry.face import Face as Face
from rfsim.geometry.horn import Horn as Horn
from rfsim.geometry.plane_wave import plane_wave as plane_wave
from rfsim.models import loads as loads
from rfsim.models.base import Model as Model
from rfsim.models.stack import Stack as Stack
from rfsim.models.structure import Structure as Structure
from rfsim.models.surface import Surface as Surface
from rfsim.networks.check import NetworkCheck as NetworkCheck, check_network as check_network
from rfsim.networks.compare import Comparison as Comparison, compare_networks as compare_networks
from rfsim.networks.fixtures import Fixtures as Fixtures
from rfsim.networks.formats.reader import read_network as read_network
from rfsim.networks.repair import Repair as Repair, repair_network as repair_network
from rfsim.networks.touchstone.reader import read_touchstone as read_touchstone
from rfsim.networks.touchstone.writer import write_touchstone as write_touchstone
from rfsim.outputs.codebook_folder import codebook as codebook
from rfsim.outputs.far_field import write_pattern as write_pattern
from rfsim.outputs.from_python import export as export
from rfsim.outputs.parts.folder import export_parts as export_parts
from rfsim.outputs.sweep_folder import sweep as sweep
from rfsim.patterns.patterns import Patterns as Patterns
from rfsim.patterns.reader import read_patterns as read_patterns
from rfsim.solvers.impedance import ImpedanceSystem as ImpedanceSystem
from rfsim.studies.sweep import SweepPoint as SweepPoint
from rfsim.targets.base import Goal as Goal
from rfsim.targets.beam import Beam as Beam
from rfsim.targets.capacity import Capacity as Capacity
from rfsim.targets.loss import Loss as Loss
from rfsim.targets.matrix import Target as Target, dft as dft
from rfsim.targets.power import ReceivedPower as ReceivedPower
from rfsim.targets.sum_rate import SumRate as SumRate
from rfsim.tuning.ceiling import ceiling as ceiling
from rfsim.tuning.evaluation import (
    Evaluation as Evaluation,
    evaluate as evaluate,
    residual_and_jacobian as residual_and_jacobian,
    value_and_gradient as value_and_gradient,
)
from rfsim.tuning.objective import Tunable as Tunable
from rfsim.tuning.optimize import optimize as optimize
from rfsim.tuning.result import Interrupted as Interrupted, Result as Result
from rfsim.tuning.trace import Progress as Progress
