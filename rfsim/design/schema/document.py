"""The whole design file."""

from typing import Self

from pydantic import model_validator

from rfsim.design.schema.cells import Cells
from rfsim.design.schema.geometry import Dipoles, InputFace
from rfsim.design.schema.networks import StackTable, StructureTable
from rfsim.design.schema.search import MonteCarloTable, Optimize
from rfsim.design.schema.section import TABLES, Section
from rfsim.design.schema.target import TargetTable


class DesignFile(Section):
    stack: StackTable = StackTable()
    dipoles: Dipoles | None = None
    structure: StructureTable | None = None
    input_face: InputFace | None = None
    cells: Cells = Cells()
    target: TargetTable | None = None
    optimize: Optimize = Optimize()
    monte_carlo: MonteCarloTable | None = None

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.structure is not None:
            if others := self.given("stack", "dipoles"):
                raise ValueError(f"give [structure] or [{next(iter(others))}], not both")
        elif self.dipoles is not None:
            if clash := self.stack.given("channels", "inputs", "shapes") | self.given("input_face"):
                raise ValueError(f"[dipoles] takes the place of {next(iter(clash))}; give one or the other")
        elif self.stack.channels is None:
            raise ValueError("there is no model: give stack.channels, [dipoles] or [structure]")
        elif (
            self.stack.inputs is None and (feed := self.stack.channels[0]).near is None and not feed.is_matrix
        ):
            raise ValueError("stack.inputs is missing: the number of the feed's source-side ports")
        return self


TABLES |= {
    "stack": StackTable,
    "dipoles": Dipoles,
    "cells": Cells,
    "target": TargetTable,
    "optimize": Optimize,
    "monte_carlo": MonteCarloTable,
}
