"""[fixtures]: what lies between the analyser and the hardware."""

from pydantic import Field

from rfsim.design.schema.networks import Files
from rfsim.design.schema.section import Section


class FixturesTable(Section):
    inputs: Files | None = Field(
        default=None,
        description="A two-port's file for each input, with port 1 at the analyser: a list, or a pattern.",
    )
    outputs: Files | None = Field(
        default=None,
        description="A two-port's file for each output, with port 1 at the analyser: a list, or a pattern "
        'such as "out*.s2p".',
    )
