"""SAX on its default sparse backend: compiled, in double precision, with JAX's gradient."""

import jax
import jax.numpy as jnp
import numpy as np
import sax

from benchmarks.problems import Problem

jax.config.update("jax_enable_x64", True)


def circuit(problem: Problem):
    n, last = problem.inputs, problem.layers
    models = {f"channel{q}": _channel(channel.s[0]) for q, channel in enumerate(problem.channels)}
    connections = {}
    for q, count in enumerate(problem.sizes):
        models[f"layer{q}"] = _layer(count)
        near = problem.channels[q].nports - count
        for k in range(count):
            connections[f"channel{q},p{near + k}"] = f"layer{q},p{k}"
            connections[f"layer{q},p{count + k}"] = f"channel{q + 1},p{k}"
    ports = {f"in{k}": f"channel0,p{k}" for k in range(n)}
    ports |= {f"out{k}": f"channel{last},p{problem.sizes[-1] + k}" for k in range(n)}
    netlist = {"instances": {name: name for name in models}, "connections": connections, "ports": ports}
    whole, _ = sax.circuit(netlist, models, return_type="SDense")

    def error(phases):
        s, index = whole(**{f"layer{q}": {"phases": own} for q, own in enumerate(problem.by_layer(phases))})
        outputs, inputs = ([index[f"{end}{k}"] for k in range(n)] for end in ("out", "in"))
        return problem.error(s[np.ix_(outputs, inputs)])

    both = jax.jit(jax.value_and_grad(error))
    return lambda phases: jax.device_get(both(phases))


def _channel(s):
    rows, columns = np.nonzero(s)
    values = jnp.asarray(s[rows, columns])

    def model() -> sax.SCoo:
        return rows, columns, values, _ports(len(s))

    return model


def _layer(count: int):
    """Sparse, so that the solver sees only the entries that a layer of two-ports has."""
    rows = np.arange(2 * count)

    def model(phases=0.0) -> sax.SCoo:
        through = jnp.exp(1j * phases) * jnp.ones(count)
        return rows, np.roll(rows, count), jnp.tile(through, 2), _ports(2 * count)

    return model


def _ports(count: int) -> dict[str, int]:
    return {f"p{k}": k for k in range(count)}
