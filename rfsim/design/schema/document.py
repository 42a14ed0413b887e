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
    stack: StackTable = Field(
        default=StackTable(),
        description="A stack whose channels you have as files. Each file gets the checks of `rfsim "
        "check`, and a check that fails gives a warning. Beside a geometry, this table may "
        "still set coupling and z0.",
    )
    dipoles: Dipoles | None = Field(
        default=None,
        description="A stack of wire dipoles, whose channels rfsim computes from the geometry. A length "
        "is text with a unit, or a bare number of wavelengths.",
    )
    patches: PatchesTable | None = Field(
        default=None,
        description="A stack of printed boards of probe-fed patches, from its drawing. Every length needs "
        "its unit.",
    )
    floquet: FloquetTable | None = Field(
        default=None,
        description="Layers of cells that you simulated between periodic walls, as for a reflectarray or "
        "a transmitarray. Every length needs its unit.",
    )
    structure: StructureTable | None = Field(
        default=None,
        description="One network that holds the sources, the probes and all the tunable ports, such as a "
        "RIS or a loaded antenna.",
    )
    black_box: BlackBoxTable | None = Field(
        default=None,
        description="A reflecting surface or a loaded antenna that has no model. `rfsim calibrate` learns "
        "one at the target's frequencies.",
    )
    input_face: InputFace | None = Field(
        default=None,
        description="Where the inputs lie, which network files do not say. It allows target.plane_waves, "
        "and lets the report show the probes' response against angle. A geometry does not "
        "need it.",
    )
    cells: Cells = Field(
        default=Cells(),
        description="The tunable cells. Without this table, they are ideal, continuous phase shifters. "
        "Describe a cell by its data sheet, by measured states, or by a circuit. In a "
        'structure, the table applies to the "sim" and "diagonal" loads.',
    )
    fixtures: FixturesTable | None = Field(
        default=None,
        description="Known two-ports between the analyser and the hardware, which are removed from every "
        "measurement.",
    )
    target: TargetTable | None = Field(
        default=None, description="What to tune for, and at which frequencies."
    )
    optimize: Optimize = Field(default=Optimize(), description="How to search for the settings.")
    monte_carlo: MonteCarloTable | None = Field(
        default=None,
        description="With this table, `run`, `evaluate` and `sweep` also solve the design for many random "
        "errors of its cells.",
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
