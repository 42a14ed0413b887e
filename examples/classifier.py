"""Train a stack to tell four directions of arrival apart, by which probe receives the most.

The stack is the only trained part: coupled dipoles between screens, with lossy shifters. Needs PyTorch.
"""

import numpy as np
import torch

import rfsim
import rfsim.torch

antennas, probes, layer = rfsim.Face((8, 1)), rfsim.Face((4, 1)), rfsim.Face((8, 3))
channels = rfsim.dipole_channels([layer] * 2, probes, sources=antennas, frequency="28 GHz", standoff=0.15)
stack = rfsim.Stack(channels, inputs=antennas.size, cells=rfsim.Shifter(loss_db=1))
rng = np.random.default_rng(0)


def samples(count):
    """Noisy plane waves from within 10° of four directions, and which of the four each is."""
    sectors = rng.integers(4, size=count)
    angles = np.radians(-45 + 30 * sectors + rng.uniform(-10, 10, count))
    waves = rfsim.plane_wave(antennas, angles, 0).T
    waves += 0.2 * (rng.normal(size=waves.shape) + 1j * rng.normal(size=waves.shape))
    return torch.tensor(waves), torch.tensor(sectors)


def detected(waves):
    """The power at each probe, as a share of what arrives."""
    h = rfsim.torch.transfer(stack, phases)[0]
    return (waves @ h.T).abs() ** 2 / antennas.size


def accuracy(waves, sectors):
    return (detected(waves).argmax(dim=1) == sectors).double().mean()


phases = torch.tensor(rng.uniform(0, 2 * np.pi, stack.size), requires_grad=True)
unseen = samples(2000)
before = accuracy(*unseen)
optimiser = torch.optim.Adam([phases], lr=0.05)
for _ in range(300):
    waves, sectors = samples(128)
    optimiser.zero_grad()
    torch.nn.functional.cross_entropy(50 * detected(waves), sectors).backward()
    optimiser.step()

print(f"Right on unseen waves: {before:.0%} before training, {accuracy(*unseen):.0%} after")
print("Cross-check", rfsim.crosscheck(stack, phases.detach().numpy()))
