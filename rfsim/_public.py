"""The public interface: every name that `rfsim` offers."""

from rfsim.analysis import plots
from rfsim.analysis.crosscheck import CrossCheck, crosscheck
from rfsim.analysis.pattern import Pattern, pattern
from rfsim.analysis.power import BudgetRow, power_budget, probe_response
from rfsim.analysis.tolerance import MonteCarlo, monte_carlo
from rfsim.bench.black_box import BlackBox
from rfsim.bench.calibration.calibrate import calibrate, learn
from rfsim.bench.calibration.result import Calibration
from rfsim.bench.measurements import Measurement
from rfsim.bench.plan import plan
from rfsim.bench.settings_file import read_settings, write_settings
from rfsim.bench.simulated import SimulatedBench
from rfsim.bench.trimming.trim import Trim, trim
from rfsim.ceilings.proof import Ceiling
from rfsim.cells.base import Cell
from rfsim.cells.circuit import Circuit
from rfsim.cells.connected import Connected
from rfsim.cells.measured import Measured
from rfsim.cells.mesh import Mesh
from rfsim.cells.shifter import Reflector, Shifter
from rfsim.cells.star import Splitter
from rfsim.cells.states.reader import read_states
from rfsim.channels.dipoles import dipole_channels, dipole_network
from rfsim.channels.floquet import floquet_channels
from rfsim.channels.geometry import Face
from rfsim.channels.horn import Horn
from rfsim.channels.links import matrix_channel, rayleigh
from rfsim.channels.patches.boards import patch_channels
from rfsim.channels.plane_wave import plane_wave
from rfsim.design.loader import Design, load_design
from rfsim.errors import InputError, InputWarning
from rfsim.files.matrices import read_matrix
from rfsim.models import loads
from rfsim.models.base import Model
from rfsim.models.stack import Stack
from rfsim.models.structure import Structure
from rfsim.models.surface import Surface
from rfsim.networks.check import NetworkCheck, check_network
from rfsim.networks.compare import Comparison, compare_networks
from rfsim.networks.formats.reader import read_network
from rfsim.networks.repair import Repair, repair_network
from rfsim.networks.touchstone.reader import read_touchstone
from rfsim.networks.touchstone.writer import write_touchstone
from rfsim.outputs.codebook_folder import codebook
from rfsim.outputs.from_python import export
from rfsim.outputs.sweep_folder import sweep
from rfsim.patterns.patterns import Patterns
from rfsim.patterns.reader import read_patterns
from rfsim.solvers.impedance import ImpedanceSystem
from rfsim.studies.sweep import SweepPoint
from rfsim.targets.base import Goal
from rfsim.targets.beam import Beam
from rfsim.targets.capacity import Capacity
from rfsim.targets.fit import Target, dft
from rfsim.targets.loss import Loss
from rfsim.targets.power import ReceivedPower
from rfsim.targets.sum_rate import SumRate
from rfsim.tuning.ceiling import ceiling
from rfsim.tuning.evaluation import Evaluation, evaluate, residual_and_jacobian, value_and_gradient
from rfsim.tuning.objective import Tunable
from rfsim.tuning.optimize import optimize
from rfsim.tuning.result import Interrupted, Result
from rfsim.tuning.trace import Progress

__all__ = [
    "Beam",
    "BlackBox",
    "BudgetRow",
    "Calibration",
    "Capacity",
    "Ceiling",
    "Cell",
    "Circuit",
    "Comparison",
    "Connected",
    "CrossCheck",
    "Design",
    "Evaluation",
    "Face",
    "Goal",
    "Horn",
    "ImpedanceSystem",
    "InputError",
    "InputWarning",
    "Interrupted",
    "Loss",
    "Measured",
    "Measurement",
    "Mesh",
    "Model",
    "MonteCarlo",
    "NetworkCheck",
    "Pattern",
    "Patterns",
    "Progress",
    "ReceivedPower",
    "Reflector",
    "Repair",
    "Result",
    "Shifter",
    "SimulatedBench",
    "Splitter",
    "Stack",
    "Structure",
    "SumRate",
    "Surface",
    "SweepPoint",
    "Target",
    "Trim",
    "Tunable",
    "calibrate",
    "ceiling",
    "check_network",
    "codebook",
    "compare_networks",
    "crosscheck",
    "dft",
    "dipole_channels",
    "dipole_network",
    "evaluate",
    "export",
    "floquet_channels",
    "learn",
    "load_design",
    "loads",
    "matrix_channel",
    "monte_carlo",
    "optimize",
    "patch_channels",
    "pattern",
    "plan",
    "plane_wave",
    "plots",
    "power_budget",
    "probe_response",
    "rayleigh",
    "read_matrix",
    "read_network",
    "read_patterns",
    "read_settings",
    "read_states",
    "read_touchstone",
    "repair_network",
    "residual_and_jacobian",
    "sweep",
    "trim",
    "value_and_gradient",
    "write_settings",
    "write_touchstone",
]
