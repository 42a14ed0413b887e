import shutil

import numpy as np
import pytest

import rfsim

from support import GRID, ROOT, network, random_channels


class Hardware:
    """Non-reciprocal channels of unequal sizes, and a truth whose errors are made without rfsim's bench."""

    def __init__(self, sizes=(3, 6, 8, 2), f=GRID[:1], seed=0, **options):
        self.rng = rng = np.random.default_rng(seed)
        self.channels, self.f, self.options = random_channels(rng, sizes, f=f), f, options
        self.model, self.inputs = rfsim.Stack(self.channels, sizes[0], **options), sizes[0]
        self.logs = [rng.normal(-0.1, 0.03, n) + 1j * rng.normal(0, 0.4, n) for n in sizes[1:-1]]
        halves = [np.ones(sizes[0]), *(np.exp(own / 2) for own in self.logs), np.ones(sizes[-1])]
        self.true = [
            network(channel.s * np.outer(d := np.r_[halves[c], halves[c + 1]], d), f)
            for c, channel in enumerate(self.channels)
        ]
        self.truth = rfsim.Stack(self.true, sizes[0], **options)

    def measure(self, settings, noise=3e-3):
        h = self.truth.transfer(settings)
        shake = self.rng.normal(size=(*h.shape, 2)).view(complex)[..., 0]
        return h + noise * np.sqrt(np.mean(abs(h) ** 2) / 2) * shake

    def session(self, count=24):
        settings = rfsim.plan(self.model, count)
        return settings, np.array([self.measure(row) for row in settings])

    def mismatch(self, model):
        """On fresh settings, against the truth without noise."""
        rows = rfsim.plan(self.model, 8, seed=99)
        ours, true = (np.array([m.transfer(row) for row in rows]) for m in (model, self.truth))
        return np.sum(abs(ours - true) ** 2) / np.sum(abs(true) ** 2)


@pytest.fixture
def hardware():
    return Hardware


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Work in a copy of a folder of tests/faults."""

    def enter(name):
        shutil.copytree(ROOT / "tests" / "faults" / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)

    return enter
