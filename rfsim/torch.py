"""A model's transfer as a differentiable PyTorch function. `import rfsim` does not load this module."""

from typing import Any

import numpy as np

from rfsim.errors import InputError
from rfsim.solvers.linalg import threads_for
from rfsim.targets.power import ReceivedPower
from rfsim.tuning.objective import Objective, Solved, Tunable

try:
    import torch
except ImportError as error:
    raise ImportError(f"rfsim.torch needs PyTorch, an optional extra: pip install torch ({error})") from None

__all__ = ["transfer"]


def transfer(model: Tunable, settings: torch.Tensor) -> torch.Tensor:
    """The transfer matrix H of `model`, as a tensor through which PyTorch can back-propagate.

    `settings` is a real tensor shaped (..., model.size), with phases in radians. The cells must be
    continuous. H is shaped (..., frequencies, outputs, inputs). It is solved in double precision on the CPU,
    and returned in the precision and on the device of `settings`.

    The backward pass is rfsim's adjoint solve. It gives first derivatives in reverse mode, and any other
    derivative raises an error.

        settings = torch.zeros(stack.size, requires_grad=True)
        rfsim.torch.transfer(stack, settings).abs().square().sum().backward()
    """
    # Any target that looks at H itself serves: only its waves are used.
    objective = Objective.of(model, ReceivedPower())
    if model.banks.discrete:
        raise InputError(
            "rfsim.torch needs continuous cells, but these have bits or measured states. Train without bits, "
            "or with interpolate=True, and then fit the discrete model to the trained transfer"
        )
    if not isinstance(settings, torch.Tensor) or not settings.is_floating_point() or not settings.ndim:
        raise InputError("settings must be a tensor of real numbers, shaped (..., model.size)")
    return _Transfer.apply(settings, objective)


class _Transfer(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, settings: torch.Tensor, objective: Objective) -> torch.Tensor:
        model, given = objective.model, settings.detach().cpu().double().numpy()
        ctx.objective, ctx.settings = objective, settings
        ctx.rows = [model.banks.checked(row) for row in given.reshape(-1, given.shape[-1])]
        # A batch is solved again on the way back, so that memory does not grow with it.
        keep, ctx.kept, transfers = objective.keeps_solutions and len(ctx.rows) == 1, [], []
        with threads_for(model.widest):
            for solved in (Solved(objective, row, case) for row in ctx.rows for case in objective.cases):
                transfers.append(solved.y)
                ctx.kept += [solved] * keep
        shape = (*settings.shape[:-1], len(model.frequencies), model.outputs, model.inputs)
        kind = torch.complex128 if settings.dtype == torch.float64 else torch.complex64
        return torch.tensor(np.reshape(transfers, shape), dtype=kind, device=settings.device)

    @staticmethod
    def backward(ctx: Any, upstream: torch.Tensor) -> tuple[torch.Tensor, None]:
        return _Gradient.apply(upstream, ctx.settings, ctx), None


class _Gradient(torch.autograd.Function):
    """A node of its own, tied to the settings. Otherwise PyTorch would take the gradient for a constant."""

    @staticmethod
    def forward(_: Any, upstream: torch.Tensor, settings: torch.Tensor, ctx: Any) -> torch.Tensor:
        objective, shape = ctx.objective, settings.shape
        pulls = (
            upstream.detach()
            .cpu()
            .resolve_conj()
            .numpy()
            .astype(complex)
            .conj()
            .reshape(-1, *upstream.shape[-2:])
        )
        solves = ctx.kept or (Solved(objective, row, case) for row in ctx.rows for case in objective.cases)
        with threads_for(objective.model.widest):
            parts = [solved.gradients([pull])[0] for solved, pull in zip(solves, pulls, strict=True)]
        gradient = np.reshape(parts, (*shape[:-1], len(objective.cases), shape[-1])).sum(axis=-2)
        return torch.tensor(gradient, dtype=settings.dtype, device=settings.device)

    @staticmethod
    def backward(ctx: Any, *_: torch.Tensor) -> None:
        raise NotImplementedError(
            "rfsim.torch.transfer gives only first derivatives in reverse mode, such as backward() and vjp. "
            "It gives no jvp, Hessian or gradient of a gradient"
        )
