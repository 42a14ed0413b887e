"""The figures of docs/evidence/calibration.md for built hardware.

    python tools/built_hardware.py FOLDER [rfmath] [openris]

FOLDER holds rfmath/, from Brian Edwards and Dimitrios Tzarouchis (github.com/brianedw/RFMath), and openris/,
from James Rains (doi 10.5281/zenodo.7415741). Each error is on measurements that rfsim was not given.
"""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

import rfsim

# What a splitter or a combiner, a tap and the feedback path pass, from the authors' parts.
SPLITTER, TAP, FEEDBACK = 0.42 - 0.117j, 0.0227 - 0.004j, 0.94 - 0.145j


class Gain(rfsim.Cell):
    """A one-port whose reflection is the complex number that its two settings give."""

    ports, parts, unit, cyclic, limits = 1, ("real", "imaginary"), "control", False, (-10.0, 10.0)

    def scattering(self, values, frequency):
        return (values @ [1, 1j])[:, None, None]


class Multiplier(Gain):
    """The same number as the S21 of a one-way two-port."""

    ports = 2

    def scattering(self, values, frequency):
        return super().scattering(values, frequency) * [[0, 0], [1, 0]]


def rfmath_split(folder, seed):
    """The settings and H of 80 measurements, and those of the other 20."""
    transfers = np.load(Path(folder, "rfmath", "TMatricesMCL_11_19_2021.npy"))
    gains = np.load(Path(folder, "rfmath", "cell_s21.npy")).reshape(100, -1)
    settings = np.stack([gains.real, gains.imag], axis=-1).reshape(100, -1)
    given, kept = np.split(np.random.default_rng(seed).permutation(100), [80])
    return (settings[given], transfers[given]), (settings[kept], transfers[kept])


def rfmath_wiring():
    """Multiplier (m, n) takes input n to output m, and output m is fed back to input m."""
    s, (m, n), cells = np.zeros((60, 60), complex), np.divmod(np.arange(25), 5), np.arange(25)
    s[10 + cells, n] = s[5 + m, 35 + cells] = TAP * SPLITTER
    s[10:35, 35:] = (n[:, None] == m) * SPLITTER * FEEDBACK * SPLITTER
    network, load = (
        skrf.Network(f=[45], f_unit="MHz", s=[s]),
        rfsim.loads.layer("11-35", "36-60", Multiplier()),
    )
    return rfsim.Structure(network, sources="1-5", probes="6-10", loads=load)


def sums(model, settings, transfers):
    """Σ‖H_model − H‖² and Σ‖H‖²."""
    predicted = np.array([model.transfer(row) for row in settings]).reshape(transfers.shape)
    return np.array([np.sum(abs(predicted - transfers) ** 2), np.sum(abs(transfers) ** 2)])


def db(pair):
    return 10 * np.log10(pair[0] / pair[1])


def rfmath(folder):
    for name, fit in (
        ("no model", lambda *given: rfsim.learn(*given, cell=Gain(), frequency="45 MHz")),
        ("from the wiring", lambda *given: rfsim.calibrate(rfmath_wiring(), *given)),
    ):
        errors, verdicts = [], []
        for given, kept in (rfmath_split(folder, seed) for seed in range(5)):
            found = fit(*given)
            errors.append(db(sums(found.model, *kept)))
            verdicts.append(found.verdict)
        print(
            f"rfmath, {name}: median {np.median(errors):.1f} dB of {np.round(errors, 1)}; {verdicts}",
            flush=True,
        )


def openris(folder):
    """Each of the ten distinct patterns is predicted from the other nine."""
    surface = runpy.run_path(Path(__file__).with_name("openris.py"))
    frequencies, azimuths, settings, transfers = surface["measurements"](Path(folder, "openris"))
    model, total = surface["drawing"](frequencies, azimuths), np.zeros(2)
    for pattern in range(10):
        others = (settings != settings[pattern]).any(axis=1)
        found = rfsim.calibrate(model, settings[others], transfers[others])
        pair = sums(found.model, settings[[pattern]], transfers[[pattern]])
        total += pair
        print(f"openris, pattern {pattern + 1}: {db(pair):.1f} dB; {found!r}", flush=True)
    print(f"openris, all patterns: {db(total):.1f} dB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rfsim.InputWarning)
    with threadpool_limits(1):
        for case in sys.argv[2:] or ("rfmath", "openris"):
            {"rfmath": rfmath, "openris": openris}[case](sys.argv[1])
