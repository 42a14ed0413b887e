import numpy as np
import pytest
import skrf

import rfsim
from rfsim import loads, paper

from support import CELLS, assert_close, differences, joined, network, noise, random_channels, random_network

LOADS = {
    "diagonal": loads.diagonal("6-13"),
    "fully": loads.connected("6-13"),
    "group": loads.connected("6-13", group=4),
    "tree": loads.connected("13-6", tree=True),
    "star": loads.star("6-9", "10-13"),
    "sim": loads.sim(["6-8", "9-11", 13, 12]),
    "mixed": [loads.layer("6-7", "12-13", rfsim.Mesh(2)), loads.diagonal("8-11", rfsim.Reflector(loss_db=1))],
}


def structure(name, **options):
    rng = np.random.default_rng(0)
    whole = random_network(rng, 13, mixed=True)
    model = rfsim.Structure(whole, sources=[2, 1], probes="3-5", loads=LOADS[name], **options)
    return whole, model, model.banks.random(rng), noise(rng, 3, 2)


def test_a_diagonal_ris_equals_scikit_rf():
    whole, model, settings, _ = structure("diagonal")
    expected = skrf.network.connect(whole, 5, network(np.diag(np.exp(1j * settings))), 0, num=8)
    expected.renormalize(50)
    order = [1, 0, 2, 3, 4]
    assert_close(model.network(settings).s, expected.s[:, order][:, :, order])


def test_a_star_ris_joins_each_front_port_to_its_partner():
    whole, model, settings, _ = structure("star")
    load = np.zeros((8, 8), complex)
    for k, own in enumerate(settings.reshape(4, 3)):
        load[k::4, k::4] = rfsim.Splitter().network(own, 1e9).s[0]
    expected = skrf.network.connect(whole, 5, network(load), 0, num=8)
    expected.renormalize(50)
    assert_close(model.transfer(settings), expected.s[:, 2:, [1, 0]])


def test_h_z_is_the_papers_formula_with_its_direct_path():
    whole, model, settings, _ = structure("fully")
    z, z_e = whole.z[0], model.layer(1, settings).z[0]
    expected = (z[2:5, [1, 0]] - z[2:5, 5:] @ np.linalg.inv(z[5:, 5:] + z_e) @ z[5:, [1, 0]]) / 200
    assert_close(model.h_z(settings)[0], expected, 1e-9)
    assert np.abs(2 * expected - model.transfer(settings)[0]).max() > 1e-2


@pytest.mark.parametrize("coupling", ["full", "paper"])
@pytest.mark.parametrize("name", LOADS)
def test_every_load_passes_the_cross_check_and_finite_differences(name, coupling):
    _, model, settings, theta = structure(name, coupling=coupling)
    assert rfsim.crosscheck(model, settings).difference < 1e-10
    assert rfsim.crosscheck(model, 0 * settings).difference < 1e-10
    expected = differences(lambda x: rfsim.evaluate(model, theta, x).error, settings)
    assert_close(rfsim.value_and_gradient(model, theta, settings)[1], expected, 1e-6)


@pytest.mark.parametrize("name", ["diagonal", "fully", "star", "sim", "mixed"])
def test_the_gradient_equals_algorithm_1(name):
    _, model, settings, theta = structure(name, coupling="paper")
    model = model.at(1e9)
    system = model.impedances(settings)
    # The algorithm's h is Z_RT − 4Z0·H_Z, and 4Z0·H_Z is 100 Ω times the transfer.
    terms = paper.algorithm_1(system, system.z_rt - theta)
    error, gradient = rfsim.value_and_gradient(model, rfsim.Target(theta, scale=100), settings)
    assert terms.error == pytest.approx(error * np.sum(abs(theta) ** 2))
    assert_close(terms.gradient / terms.error, gradient / error, 1e-8)


@pytest.mark.parametrize("coupling", ["full", "unilateral", "ideal"])
@pytest.mark.parametrize("cell", ["ideal", "mismatched", "mesh"])
@pytest.mark.filterwarnings("ignore:a fixed network is not passive")
def test_each_stack_equals_the_general_structure(cell, coupling):
    rng = np.random.default_rng(1)
    stack = rfsim.Stack(random_channels(rng, mixed=True), 2, cells=CELLS[cell], coupling=coupling)
    whole, probes, faces = joined(stack.channels, 2)
    model = rfsim.Structure(whole, sources="1-2", probes=probes, loads=loads.sim(faces, CELLS[cell]))
    settings, theta = stack.banks.random(rng), noise(rng, 3, 2)
    assert_close(model.network(settings).s, stack.network(settings).s)
    gradients = [rfsim.value_and_gradient(m, theta, settings)[1] for m in (model, stack)]
    assert_close(*gradients)
    assert_close(model.to_stack().network(settings).s, stack.network(settings).s)
    assert model.cut_difference(settings) < 1e-10


def test_cutting_keeps_neighbouring_blocks_of_z_and_measures_the_rest():
    ends, face = rfsim.Face((2, 1)), rfsim.Face((3, 2))
    planes = [ends.positions(0), *(face.positions(x) for x in (1, 1.4, 2.4, 2.8)), ends.positions(3.8)]
    whole = rfsim.dipole_network(np.vstack(planes), frequency="28 GHz")
    faces = ["3-8", "9-14", "15-20", "21-26"]
    model = rfsim.Structure(whole, sources="1-2", probes="27-28", loads=loads.sim(faces))
    isolated = rfsim.Stack(rfsim.dipole_channels([face] * 2, ends, sources=ends, frequency="28 GHz"), 2)
    settings = np.linspace(0, 5, 12)
    exact, cut = model.transfer(settings), isolated.transfer(settings)
    assert_close(model.to_stack().transfer(settings), cut)
    assert model.cut_difference(settings) == pytest.approx(
        np.linalg.norm(cut - exact) / np.linalg.norm(exact)
    )


def test_ports_without_a_role_are_terminated_and_announced():
    whole, options = (
        random_network(np.random.default_rng(0), 4),
        {"sources": 1, "probes": 2, "loads": loads.diagonal(3)},
    )
    with pytest.warns(rfsim.InputWarning, match="from port 4"):
        rfsim.Structure(whole, **options)
    both = rfsim.Structure(whole, sources=1, probes=2, loads=loads.diagonal("3-4"))
    assert_close(
        rfsim.Structure(whole, termination="short", **options).transfer([1]), both.transfer([1, np.pi])
    )


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        (loads.diagonal("2-6"), "port 2 is already in probes"),
        (loads.diagonal("3-7"), "no port 7"),
        (loads.star("3-5", 6), "equal size"),
        (loads.connected("3-6", group=3), "cannot fill"),
        ("3-6", "rfsim.loads"),
    ],
)
def test_bad_loads_are_refused(load, cause):
    with pytest.raises(rfsim.InputError, match=cause):
        rfsim.Structure(random_network(np.random.default_rng(0), 6), sources=1, probes=2, loads=load)
