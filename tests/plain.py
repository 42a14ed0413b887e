"""Hardware and benches in plain NumPy, which share no code with rfsim's solvers or its simulated bench."""

import numpy as np


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


class Room:
    """One-port cells in random, lossy surroundings: S = S_ee + S_ec·(Γ⁻¹ − S_cc)⁻¹·S_ce."""

    def __init__(self, cells, inputs=1, outputs=1, seed=0, coupling=0.9, reciprocal=True):
        self.rng, self.inputs, self.ends = np.random.default_rng([seed, 7]), inputs, inputs + outputs
        s = gaussian(self.rng, *(self.ends + cells,) * 2)
        s = s + s.T if reciprocal else s
        self.s = 0.9 * s / np.linalg.norm(s, 2)
        self.s[self.ends :, self.ends :] *= coupling / 0.9

    def whole(self, settings):
        s, n = self.s, self.ends
        return s[:n, :n] + s[:n, n:] @ np.linalg.solve(np.diag(np.exp(-1j * settings)) - s[n:, n:], s[n:, :n])


class Layers:
    """Matched shifters between channels, whose errors of phase and loss the design does not know."""

    def __init__(self, channels, inputs, seed=0, phase_deg=15):
        self.rng, self.inputs, sizes = np.random.default_rng([seed, 8]), inputs, [inputs]
        for s in channels:
            sizes.append(len(s) - sizes[-1])
        self.ends, total = inputs + sizes[-1], sum(map(len, channels))
        self.s, first = np.zeros((total, total), complex), 0
        for s in channels:
            self.s[first : first + len(s), first : first + len(s)], first = s, first + len(s)
        starts = inputs + 2 * np.cumsum([0, *sizes[1:-2]])
        self.front = np.concatenate([at + np.arange(n) for at, n in zip(starts, sizes[1:-1], strict=True)])
        self.back = self.front + np.repeat(sizes[1:-1], sizes[1:-1])
        self.outer = np.r_[:inputs, total - sizes[-1] : total]
        count = len(self.front)
        self.errors = np.exp(
            self.rng.normal(-0.1, 0.02, count) + 1j * self.rng.normal(0, np.radians(phase_deg), count)
        )

    def whole(self, settings):
        joints = np.zeros_like(self.s)
        joints[self.front, self.back] = joints[self.back, self.front] = self.errors * np.exp(1j * settings)
        waves = np.linalg.solve(np.eye(len(joints)) - self.s @ joints, self.s[:, self.outer])
        return waves[self.outer]


class Cables:
    """`hardware` behind cables that drift over `count` sweeps, of which one is bumped before sweep `bump`.

    `degrees` and `db` are the drift of H from the first sweep to the last, for the worst pair of ports.
    """

    def __init__(self, hardware, count, degrees=0, db=0, bump=None, bump_deg=40, port=-1, noise_db=50):
        self.hardware, self.count, self.sweeps = hardware, count, 0
        self.drift, self.noise = db / 8.686 + 1j * np.radians(degrees), 10 ** (-noise_db / 20)
        self.bump, self.jump, self.port = bump, 1j * np.radians(bump_deg), port
        self.level = None

    def factors(self, sweep):
        """The inputs warm up and settle, and the outputs wander."""
        t, inputs, ends = sweep / (self.count - 1), self.hardware.inputs, self.hardware.ends
        warming = 0.6 * np.expm1(-3 * t) / np.expm1(-3) * np.linspace(1, 0.3, inputs)
        wandering = 0.4 * (t + 0.25 * np.sin(2 * np.pi * t)) * np.linspace(1, -0.5, ends - inputs)
        logs = self.drift * np.r_[warming, wandering]
        if self.bump is not None and sweep >= self.bump:
            logs[self.port] += self.jump
        return np.exp(logs)

    def now(self, settings):
        """The whole S matrix without noise, as it was at the last sweep."""
        factors = self.factors(self.sweeps - 1)
        return factors[:, None] * self.hardware.whole(settings) * factors

    def h(self, s):
        return s[..., self.hardware.inputs :, : self.hardware.inputs]

    def sweep(self, settings):
        self.sweeps += 1
        s = self.now(settings)
        if self.level is None:
            tries = np.random.default_rng(1).choice([0, np.pi], (20, len(settings)))
            self.level = np.sqrt(np.mean([abs(self.h(self.hardware.whole(row))) ** 2 for row in tries]))
        return s + self.noise * self.level * gaussian(self.hardware.rng, *s.shape)

    def model_error_db(self, model, rows, magnitudes=False):
        """Against the hardware as it now is."""
        true, ours = (
            self.h(np.array([self.now(row) for row in rows])),
            np.array([model.transfer(row)[0] for row in rows]),
        )
        missed = abs(ours) - abs(true) if magnitudes else ours - true
        return 10 * np.log10((abs(missed) ** 2).sum() / (abs(true) ** 2).sum())
