"""rfsim's wave recursion in JAX: compiled, in double precision, with a reverse-mode gradient."""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.problems import Problem

jax.config.update("jax_enable_x64", True)


def plain(problem: Problem):
    """X = (I − S22·Γ')⁻¹·S21 and Γ ← S11 + S12·Γ'·X."""

    def cross(seen, s11, s12, s21, s22):
        forward = jnp.linalg.solve(jnp.eye(len(seen)) - s22 @ seen, s21)
        return forward, s11 + s12 @ seen @ forward

    return _compiled(problem, cross, lambda *blocks: blocks)


def folded(problem: Problem):
    """With S22⁻¹ folded into each channel beforehand, as rfsim does."""

    def fold(s11, s12, s21, s22):
        inverse = np.linalg.inv(s22)
        return s11 - s12 @ inverse @ s21, s12 @ inverse, inverse @ s21, inverse

    def cross(seen, constant, outward, inward, inverse):
        forward = jnp.linalg.solve(inverse - seen, inward)
        return forward, constant + outward @ forward

    return _compiled(problem, cross, fold)


def _compiled(problem: Problem, cross, prepare):
    def error(phases, links, probes):
        reflection, _, rows, _ = probes
        for own, link in zip(problem.by_layer(phases)[::-1], links[::-1], strict=True):
            through = jnp.exp(1j * own)
            forward, reflection = cross(through[:, None] * reflection * through, *link)
            rows = (rows * through) @ forward
        return problem.error(rows)

    blocks = [
        (s[:n, :n], s[:n, n:], s[n:, :n], s[n:, n:])
        for s, n in zip((c.s[0] for c in problem.channels), [problem.inputs, *problem.sizes], strict=True)
    ]
    fixed = jax.device_put(([prepare(*own) for own in blocks[:-1]], blocks[-1]))
    both = jax.jit(jax.value_and_grad(error))
    return lambda phases: jax.device_get(both(phases, *fixed))
