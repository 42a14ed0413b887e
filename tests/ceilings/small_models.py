"""Small models, and their best score by a plain dense solve of many settings."""

from itertools import product

import numpy as np

import rfsim

from support import GRID, network, random_network


def structure(s, cell, inputs=1, outputs=1):
    ports, ends = list(range(1, len(s) + 1)), inputs + outputs
    loads = rfsim.loads.diagonal(ports[ends:], cell)
    whole = network(s, GRID[1:])
    return rfsim.Structure(whole, sources=ports[:inputs], probes=ports[inputs:ends], loads=loads)


def lossy(seed, ports):
    return random_network(np.random.default_rng(seed), ports).s[0]


def all_settings(model):
    return np.array(list(product(model.cells[0].states, repeat=model.size)))


def transfers(s, model, settings):
    """H for each row of `settings` of a model from `structure`."""
    (bank,), inputs, ends = model.banks, model.inputs, model.inputs + model.outputs
    values = settings.reshape(len(settings), bank.lines, -1)
    values = values if bank.ties is None else values[:, bank.ties]
    values = values if bank.held is None else np.where(np.isnan(bank.held), values, bank.held)
    cells = bank.cell.scattering(values.reshape(-1, values.shape[2]), GRID[1])
    cells = cells.reshape(*values.shape[:2], *cells.shape[1:])
    loads = np.einsum("nkab,kl->nkalb", cells, np.eye(bank.count)).reshape(len(values), len(s) - ends, -1)
    arriving = np.linalg.solve(np.eye(len(s) - ends) - s[ends:, ends:] @ loads, s[None, ends:, :inputs])
    return s[inputs:ends, :inputs] + s[inputs:ends, ends:] @ loads @ arriving


def best_db(s, model, settings):
    return 10 * np.log10((abs(transfers(s, model, settings)) ** 2).sum(axis=(1, 2)).max() / model.inputs)


def cells_for(cell, combinations):
    return int(np.log(combinations + 0.5) / np.log(len(cell.states)) / len(cell.parts))


def floquet(side, cell):
    horn = rfsim.Horn("20 lambda", 12, azimuth_deg=-20)
    face = rfsim.Face((side, side), pitch=("0.45 lambda",) * 2)
    return rfsim.Surface(
        rfsim.floquet_channels([face], sources=[horn], reflecting=True, frequency="1.1 GHz"), cells=cell
    )
