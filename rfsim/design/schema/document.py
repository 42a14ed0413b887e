"""The whole design file."""

import json
from typing import Self

from pydantic import Field, model_validator

from rfsim.design.schema.cells import Cells
from rfsim.design.schema.fixtures import FixturesTable
from rfsim.design.schema.floquet import FloquetTable
from rfsim.design.schema.geometry import Dipoles, GeometryTable, InputFace
from rfsim.design.schema.networks import BlackBoxTable, PatternTable, StackTable, StructureTable
from rfsim.design.schema.patches import PatchesTable
from rfsim.design.schema.search import MonteCarloTable, Optimize
from rfsim.design.schema.section import TABLES, Section
from rfsim.design.schema.target import TargetTable


class DesignFile(Section):
    stack: StackTable = Field(default=StackTable(), description="A stack from files.")
    dipoles: Dipoles | None = Field(default=None, description="A stack of wire dipoles, from its geometry.")
    patches: PatchesTable | None = Field(
        default=None, description="A stack of printed boards, from its drawing."
    )
    floquet: FloquetTable | None = Field(
        default=None, description="Layers of cells that are known by their response between periodic walls."
    )
    structure: StructureTable | None = Field(
        default=None, description="One network whose ports end in tunable loads, such as a RIS."
    )
    black_box: BlackBoxTable | None = Field(
        default=None, description="Hardware with no model, to be learned from measurements."
    )
    input_face: InputFace | None = Field(
        default=None, description="Where the inputs of a model from files lie."
    )
    cells: Cells = Field(default=Cells(), description="The tunable cells; by default, ideal phase shifters.")
    fixtures: FixturesTable | None = Field(
        default=None, description="Known two-ports that are removed from every measurement."
    )
    target: TargetTable | None = Field(default=None, description="What to tune for.")
    optimize: Optimize = Field(default=Optimize(), description="How to tune.")
    monte_carlo: MonteCarloTable | None = Field(
        default=None, description="A study of random errors in the cells."
    )

    @property
    def geometry(self) -> GeometryTable | None:
        """The table that gives the stack's geometry, of whichever kind, if there is one."""
        return next(iter(self._geometries()), None)

    @property
    def patterns(self) -> PatternTable | None:
        """The far fields of the structure, or of the stack's last channel, if they are given."""
        holder = self.structure or (self.stack.channels[-1] if self.stack.channels else None)
        return None if holder is None else holder.patterns

    def _geometries(self) -> list[GeometryTable]:
        return [table for table in self.given().values() if isinstance(table, GeometryTable)]

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        keys = [table.key for table in self._geometries()]
        if self.black_box is not None:
            if others := [*self.given("stack", "structure"), *keys]:
                raise ValueError(f"give [black_box] or [{others[0]}], not both")
        elif self.structure is not None:
            if others := [*self.given("stack"), *keys]:
                raise ValueError(f"give [structure] or [{others[0]}], not both")
        elif len(keys) > 1:
            raise ValueError(f"give [{keys[0]}] or [{keys[1]}], not both")
        elif keys:
            if clash := self.stack.given("channels", "inputs", "shapes") | self.given("input_face"):
                raise ValueError(f"[{keys[0]}] takes the place of {next(iter(clash))}; give one or the other")
        elif self.stack.channels is None:
            raise ValueError(
                "there is no model: give stack.channels, [dipoles], [patches], [floquet], [structure] or "
                "[black_box]. For a design to start from: rfsim init DIR"
            )
        elif (
            self.stack.inputs is None and (feed := self.stack.channels[0]).near is None and not feed.is_matrix
        ):
            raise ValueError("stack.inputs is missing: the number of the feed's source-side ports")
        return self


def json_schema() -> str:
    """The design file's JSON Schema, by which editors complete and check it."""
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    text = json.dumps(head | DesignFile.model_json_schema() | {"title": "rfsim design"}, indent=2)
    # Behind a validator, pydantic leaves a number's limits under its own names.
    return text.replace('"ge":', '"minimum":').replace('"le":', '"maximum":') + "\n"


TABLES |= {
    "stack": StackTable,
    "dipoles": Dipoles,
    "patches": PatchesTable,
    "floquet": FloquetTable,
    "cells": Cells,
    "fixtures": FixturesTable,
    "target": TargetTable,
    "optimize": Optimize,
    "monte_carlo": MonteCarloTable,
}
