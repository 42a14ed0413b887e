"""Impedance systems built straight from the paper's definitions, with none of rfsim's solvers."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import block_diag

from rfsim.solvers.impedance import ImpedanceSystem

Z0 = 60.0


@dataclass
class Case:
    """A random lossy, non-reciprocal stack with 2 sources and 3 probes, as a function of its settings.

    `cells` is "shifter" (ideal), "lossy" (two-ports, not reciprocal) or "full" (beyond diagonal).
    """

    sizes: tuple[int, ...]
    coupling: str = "full"
    cells: str = "lossy"

    def __post_init__(self):
        self.rng = np.random.default_rng(7)
        channels = [self.face(self.sizes[0])]
        for near, far in pairwise(self.sizes):
            back = self.random(near, far) * (self.coupling == "full")
            channels.append(np.block([[self.face(near), back], [self.random(far, near), self.face(far)]]))
        z_ee = block_diag(*channels, self.face(self.sizes[-1]))
        z_et, z_re = np.zeros((len(z_ee), 2), complex), np.zeros((3, len(z_ee)), complex)
        z_et[: self.sizes[0]] = self.random(self.sizes[0], 2)
        z_re[:, -self.sizes[-1] :] = self.random(3, self.sizes[-1])
        faces = tuple(np.repeat(self.sizes, 2).tolist())
        self.unloaded = ImpedanceSystem(z_ee, 0 * z_ee, z_et, z_re, np.zeros((3, 2), complex), Z0, faces, ())
        self.ports = []
        for q, size in enumerate(self.sizes):
            first = 2 * sum(self.sizes[:q])
            for cell in range(size):
                ports = np.arange(2 * size) if self.cells == "full" else np.array([cell, size + cell])
                self.ports.append(first + ports)
        self.shapes = [self.random(len(ports), len(ports)) for ports in self.ports]
        count = len(self.ports)
        self.settings = self.rng.uniform(0.3, 2.8, count) * self.rng.choice([-1, 1], count)
        h = self.h(self.settings)
        self.wanted = self.random(3, 2) * np.abs(h).mean() / 20

    def random(self, rows, columns):
        return 15 * (self.rng.normal(size=(rows, columns)) + 1j * self.rng.normal(size=(rows, columns)))

    def face(self, size):
        return Z0 * np.eye(size) + self.random(size, size) * (self.coupling != "ideal")

    def system(self, settings=None):
        z_e, tangents = np.zeros_like(self.unloaded.z_ee), []
        for ports, shape, eta in zip(
            self.ports, self.shapes, self.settings if settings is None else settings, strict=True
        ):
            if self.cells == "shifter":
                cos, sin = np.cos(eta), np.sin(eta)
                z = 1j * Z0 * np.array([[cos, 1], [1, cos]]) / sin
                tangent = -1j * Z0 * np.array([[1, cos], [cos, 1]]) / sin**2
            else:
                z, tangent = shape * (2 + np.exp(1j * eta)), 1j * shape * np.exp(1j * eta)
            z_e[np.ix_(ports, ports)] += z
            tangents.append((ports, tangent))
        return replace(self.unloaded, z_e=z_e, tangents=tuple(tangents))

    def h(self, settings):
        return -4 * Z0 * self.system(settings).h_z()

    def t(self, r, s):
        """Block (r, s) of the dense inverse, with faces counted from 1."""
        system = self.system()
        edges = np.cumsum([0, *system.faces])
        return np.linalg.inv(system.z_ee + system.z_e)[edges[r - 1] : edges[r], edges[s - 1] : edges[s]]

    def error(self, settings, fit_beta=False):
        h, x = self.h(settings).reshape(-1, 1), self.wanted.ravel()
        beta = np.linalg.lstsq(h, x)[0] if fit_beta else np.ones(1)
        return np.linalg.norm(h @ beta - x) ** 2

    def differences(self, function, step=1e-5):
        """Central differences of `function` by each setting, along the last axis."""
        steps = step * np.eye(len(self.settings))
        slopes = [(function(self.settings + d) - function(self.settings - d)) / (2 * step) for d in steps]
        return np.stack(slopes, axis=-1)


@pytest.fixture
def case():
    return Case


@pytest.fixture
def miss():
    """The relative difference of a result from its reference, in the Frobenius norm."""
    return lambda result, reference: np.linalg.norm(result - reference) / np.linalg.norm(reference)
