"""The closing table of a command, which also opens the report."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rfsim.networks.frequency import format_band
from rfsim.outputs.study import Study
from rfsim.targets.fit import ReceivedPower


def error_text(error: float, received: bool) -> str:
    """An error; for a target of `received` power, that power."""
    return f"{10 * np.log10(max(1 - error, 1e-300)):.2f} dB" if received else f"{error:.3e}"


def headline(study: Study) -> Iterator[tuple[str, str]]:
    design, check, result = study.design, study.check, study.result
    model, options, points = design.model, design.spec.optimize, len(design.model.frequencies)
    sizes = f"{model.inputs} inputs, layers of {list(model.layer_sizes)}, {model.outputs} outputs"
    yield "Model", f"{sizes}; {model.coupling} coupling"
    yield "Frequency", format_band(*model.frequencies[[0, -1]]) + f", {points} points" * (points > 1)

    power = isinstance(design.target, ReceivedPower)
    shown = partial(error_text, received=power)
    figures = {"Received" if power else "Error": shown(study.tuned.error)}
    if result is not None:
        if result.expected_error is not None:
            figures["Expected"] = (
                f"{shown(result.expected_error)} at {options.phase_noise_deg:g}° of phase noise"
            )
        verdict = f"{'meets' if result.converged else 'MISSES'} the tolerance of {options.tolerance:g}"
        if power:
            verdict = "a maximum" if result.converged else "NOT yet a maximum"
        figures[list(figures)[-1 if options.maximize_gain else 0]] += f" ({verdict})"
    yield from figures.items()
    relative = ", only relative: the feed is an ideal source" * model.gain_is_relative
    yield "Gain", f"{study.tuned.gain_db:.2f} dB{relative}"
    yield "Cross-check", str(check)
    yield (
        "Solvers",
        f"{', '.join(check.solvers)}, at {len(check.frequencies)} of {len(study.network.f)} frequencies",
    )
    if result is not None:
        steps = (
            f"{result.iterations} steps ({', '.join(result.stages)})" + "; INTERRUPTED" * study.interrupted
        )
        yield "Tuning", f"start {result.start + 1} of {options.starts}, {steps}"
    if (builds := study.builds) is not None:
        text = f"median {shown(builds.median)}, worst 5 % beyond {shown(builds.percentile(95))}"
        share = builds.yield_fraction
        yield "As built", text + ("" if share is None else f"; yield {share:.1%} within {builds.limit:g}")
    if (cut := study.isolation) is not None:
        errors = f"{shown(cut['error_whole'])} whole, {shown(cut['error_cut'])} cut"
        yield (
            "Isolation",
            f"cutting to a stack changes the transfer by {cut['transfer_change']:.1%}; {errors}",
        )
