"""rfsim itself, through its public interface."""

from functools import partial

import rfsim
from benchmarks.problems import Problem


def as_given(problem: Problem):
    return partial(rfsim.value_and_gradient, problem.stack, problem.theta)


def non_reciprocal(problem: Problem):
    """On data that misses reciprocity by more than rounding, as files do, but gives the same answer."""
    channels = [channel.copy() for channel in problem.channels]
    for channel, near in zip(channels, [problem.inputs, *problem.sizes], strict=True):
        channel.s[:, :near, near:] *= 1 + 1e-11
    return partial(rfsim.value_and_gradient, rfsim.Stack(channels, problem.inputs), problem.theta)
