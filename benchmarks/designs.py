"""The design file of a wide stack of dipoles, tuned to a DFT."""

DESIGN = """
[dipoles]
frequency = "28 GHz"
{screens}
sources = {{ shape = [{ends}, {ends}] }}
layers = [{{ shape = [{side}, {side}], repeat = {layers} }}]
probes = {{ shape = [{ends}, {ends}] }}

[target]
kind = "dft"
shape = [{ends}, {ends}]

[optimize]
tolerance = 1e-4
starts = 1
"""
STANDOFF = 0.15


def wide_stack(side: int, layers: int = 5, ends: int = 2, standoff: float | None = None) -> str:
    screens = "" if standoff is None else f"standoff = {standoff}"
    return DESIGN.format(ends=ends, side=side, layers=layers, screens=screens)
