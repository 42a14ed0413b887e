import json

import numpy as np
import pytest

import rfsim

from support import command, measured_states, noise, random_channels

DESIGN = """
[stack]
channels = ["feed.s10p", "gap.s18p", "probes.s13p"]
inputs = 2

[target]
kind = "matrix"
file = "theta.npy"
frequency = "1 GHz"
"""


class Project:
    """A folder with small channels (2 inputs, layers of 8 and 10, 3 outputs), a target and a design."""

    def __init__(self, folder):
        rng = np.random.default_rng(0)
        self.folder, self.design, self.out = folder, folder / "design.toml", folder / "out"
        self.channels, self.theta = random_channels(rng, (2, 8, 10, 3)), noise(rng, 3, 2)
        for name, channel in zip(("feed.s10p", "gap.s18p", "probes.s13p"), self.channels, strict=True):
            rfsim.write_touchstone(channel, folder / name)
        np.save(folder / "theta.npy", self.theta)
        (folder / "states").mkdir()
        for state in measured_states():
            rfsim.write_touchstone(state, folder / "states" / state.name)
        self.write()

    def write(self, extra="", *replacements):
        text = DESIGN + extra
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        self.design.write_text(text)

    def call(self, name, *arguments, design=None, out=None):
        return command(name, design or self.design, "--out", out or self.out, *arguments)

    def summary(self, out=None):
        return json.loads(((out or self.out) / "summary.json").read_text())


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing is most of a small run's time, and the report's own tests do it."""
    monkeypatch.setattr("rfsim.outputs.reports.page._drawn", lambda *args, **options: "")
