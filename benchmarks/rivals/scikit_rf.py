"""One value by scikit-rf's `connect` and `Circuit`."""

import numpy as np
import skrf
from skrf.circuit import Circuit
from skrf.network import connect

from benchmarks.problems import Problem


def connect_layers(problem: Problem):
    """Each layer is one Network, joined by all of a face's ports."""
    channels, n = problem.channels, problem.inputs

    def evaluate(phases):
        total = channels[0]
        for own, channel in zip(problem.by_layer(phases), channels[1:], strict=True):
            total = connect(total, n, _shifters(own, channel.frequency), 0, num=len(own))
            total = connect(total, n, channel, 0, num=len(own))
        return problem.error(total.s[0, n:, :n]), None

    return evaluate


def connect_cells(problem: Problem):
    """Each cell is a two-port, which keeps the matrices smaller."""
    channels, n = problem.channels, problem.inputs

    def evaluate(phases):
        total = channels[0]
        for own, channel in zip(problem.by_layer(phases), channels[1:], strict=True):
            for k in range(len(own)):
                total = connect(total, n + k, _shifters(own[k : k + 1], channel.frequency), 0)
            total = connect(total, n, channel, 0, num=len(own))
        return problem.error(total.s[0, n:, :n]), None

    return evaluate


def circuit(problem: Problem):
    n, frequency = problem.inputs, problem.channels[0].frequency
    channels = [
        skrf.Network(frequency=frequency, s=channel.s, name=f"channel {q}")
        for q, channel in enumerate(problem.channels)
    ]
    ends = [(channels[0], k) for k in range(n)] + [(channels[-1], problem.sizes[-1] + k) for k in range(n)]
    outside = [[(Circuit.Port(frequency, f"port {k}"), 0), end] for k, end in enumerate(ends)]

    def evaluate(phases):
        joints = list(outside)
        for q, own in enumerate(problem.by_layer(phases)):
            layer, count = _shifters(own, frequency, f"layer {q}"), len(own)
            before, after = channels[q : q + 2]
            joints += [[(before, before.nports - count + k), (layer, k)] for k in range(count)]
            joints += [[(layer, count + k), (after, k)] for k in range(count)]
        return problem.error(Circuit(joints).s_external[0, n:, :n]), None

    return evaluate


def _shifters(phases, frequency: skrf.Frequency, name: str | None = None) -> skrf.Network:
    s = np.kron([[0, 1], [1, 0]], np.diag(np.exp(1j * phases)))
    return skrf.Network(frequency=frequency, s=s[None], name=name)
