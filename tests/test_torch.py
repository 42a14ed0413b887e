import subprocess
import sys

import numpy as np
import pytest

import rfsim

from support import CELLS, assert_close, random_stack

torch = pytest.importorskip("torch")
transfer = pytest.importorskip("rfsim.torch").transfer


@pytest.mark.parametrize("cell", ["mismatched", "mesh", "interpolated"])
@pytest.mark.parametrize("batch", [False, True])
def test_gradcheck_on_a_lossy_non_reciprocal_stack(cell, batch):
    stack, settings, _ = random_stack(cells=CELLS[cell])
    values = torch.tensor(np.array([settings, settings[::-1]]) if batch else settings, requires_grad=True)
    assert_close(transfer(stack, values).detach().numpy().reshape(-1, 2, 3, 2)[0], stack.transfer(settings))
    assert torch.autograd.gradcheck(lambda x: transfer(stack, x), values, atol=1e-8, rtol=1e-5)


def test_single_precision_inside_a_larger_expression():
    stack, settings, _ = random_stack()
    values = torch.tensor(settings, dtype=torch.float32, requires_grad=True)
    (1 - (transfer(stack, values).conj().abs() ** 2).sum() / 4).backward()
    assert_close(
        values.grad.numpy(), rfsim.value_and_gradient(stack, rfsim.ReceivedPower(), settings)[1], 1e-4
    )


def test_discrete_cells_are_refused():
    with pytest.raises(rfsim.InputError, match="continuous cells"):
        transfer(random_stack(cells=rfsim.Shifter(bits=2))[0], torch.zeros(10))


def test_rfsim_alone_does_not_load_pytorch():
    code = "import sys; from rfsim import *; import rfsim.cli.main; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_derivative_that_is_not_given_raises():
    stack, settings, _ = random_stack()
    values = torch.tensor(settings, requires_grad=True)

    def power(x):
        return (transfer(stack, x).abs() ** 2).sum()

    def penalty():
        loss = transfer(stack, values).real.sum()
        (gradient,) = torch.autograd.grad(loss, values, create_graph=True)
        (loss + (gradient**2).sum()).backward()

    functional = torch.autograd.functional
    for ask in (
        lambda: functional.jvp(power, values, values),
        lambda: functional.hessian(power, values),
        penalty,
    ):
        with pytest.raises(RuntimeError, match="first derivatives"):
            ask()
