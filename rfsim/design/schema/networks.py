"""[stack] and [structure]: models from files."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rfsim.design.schema.section import AnyCase, Count, Hertz, Pair, Ports, Section, Shape, Whole


def _capital(value: object) -> object:
    return value.strip().upper() if isinstance(value, str) else value


Files = str | Annotated[list[str], Field(min_length=1)]
"""A network's file, or tables that hold different columns of it."""


class FileFacts(Section):
    """What a network file may leave unsaid: the keywords of `read_network`."""

    file_z0: Annotated[float, Field(gt=0)] | None = Field(
        default=None, description="The ohms that the file's numbers refer to, in place of what it says."
    )
    file_ports: Count | None = Field(
        default=None, description="The file's number of ports, where its name does not give it."
    )
    s_def: Annotated[Literal["power", "pseudo", "traveling"], AnyCase] | None = Field(
        default=None,
        description="The definition of the waves at complex impedances, if the file does not state it.",
    )
    variable: str | None = Field(
        default=None, description='The matrix\'s name in a file that holds several, such as "Z" or "Zs{2}".'
    )
    parameter: Annotated[Literal["S", "Z", "Y"], BeforeValidator(_capital)] | None = Field(
        default=None,
        description="What a matrix file holds: S, Z in ohms, or Y in siemens. The file is then a whole "
        "network.",
    )
    where: dict[str, Any] | None = Field(
        default=None,
        description="Picks from a file that holds a sweep, by the value of each swept parameter, as in { "
        "theta = 0 }.",
    )
    columns: dict[str, str] | list[str] | None = Field(
        default=None,
        description='What a table\'s columns hold, by heading or number, as in { Betrag = "S21 (dB)" }.',
    )
    sheet: str | None = Field(default=None, description="The name of a workbook's sheet.")


class NetworkFile(FileFacts):
    file: Files = Field(description="A network file in any format, or a list of tables with its columns.")
    termination: str | float | None = Field(
        default=None,
        description='The load on the ports that are not used: "matched", "open", "short" or a number of '
        'ohms. The default is "matched", which is each port\'s own reference impedance.',
    )
    passive: bool = Field(
        default=False,
        description="Repairs the file to the nearest passive network. A warning says how much that "
        "changed it.",
    )
    reciprocal: bool = Field(
        default=False,
        description="Repairs the file by making S symmetric. A warning says how much that changed it.",
    )

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file


class PatternTable(Section):
    """Far fields from files. A file's name, or a list of them, may stand in place of this table."""

    bare = "files"
    files: Files = Field(description="Far-field files in the order of the ports, or a name with * or ?.")
    ports: Ports = Field(default=None, description="The ports that have these patterns; by default, all.")
    incident_power: str | float | None = Field(
        default=None, description='The power for which the fields were exported, such as "1 W".'
    )
    frequencies: Hertz | Annotated[list[Hertz], Field(min_length=1)] | None = Field(
        default=None, description="The frequencies of files that do not state theirs."
    )

    @model_validator(mode="before")
    @classmethod
    def _list_of_files(cls, table: object) -> object:
        return {"files": table} if isinstance(table, list) else table

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> dict[str, Any]:
        whole = super().__get_pydantic_json_schema__(core, handler)
        handler.resolve_ref_schema(whole)["type"] = ["object", "string", "array"]
        return whole

    @classmethod
    def _advice(cls, key: str) -> str:
        return "did you mean 'files'?" if key == "file" else super()._advice(key)


class Side(Section):
    """One side of a fading link: a count, or a face. A number alone is the count."""

    bare = "count"
    count: Count | None = Field(
        default=None, description="The number of antennas or users, which are not correlated."
    )
    shape: Shape | None = Field(default=None, description="[ny, nz] of a face.")
    pitch: Pair = Field(default=[0.5, 0.75], description="The face's spacing along y and z, in wavelengths.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.only(*(("", "count") if self.count else ("pitch", "shape")), "for a side of a link")
        return self


class Rayleigh(Section):
    """A draw of Rayleigh fading between two sides."""

    near: Side = Field(description="The source side: a face, or a number of antennas.")
    far: Side = Field(description="The far side: a face, or a number of users.")
    gain_db: float = Field(description="The mean power of each entry.")
    seed: Whole = Field(default=0, description="Another number gives another draw.")


class Channel(NetworkFile):
    """One channel. A file's name alone may stand in place of this table."""

    bare = "file"
    file: Files = Field(
        default="",
        description="A network file, or a list of tables that hold its columns. A matrix file without "
        "`parameter` is a one-way S21.",
    )
    near: Ports = Field(
        default=None, description="The ports of the source side, in order. Give numbers, ranges or names."
    )
    far: Ports = Field(
        default=None, description="The ports of the far side, in order. Give numbers, ranges or names."
    )
    patterns: PatternTable | None = Field(
        default=None,
        description="For the last channel only: the far fields of its ports, which then all face the last "
        "layer.",
    )
    rayleigh: Rayleigh | None = Field(
        default=None, description="A draw of Rayleigh fading, in place of a file."
    )
    repeat: Annotated[Whole, Field(ge=0, le=1000)] = Field(
        default=1,
        description="How many of this channel follow each other. Each one adds a layer, and 0 leaves it out.",
    )

    @property
    def is_matrix(self) -> bool:
        """Whether the keys say that this is a one-way S21. A table's header may yet show a whole network."""
        if not isinstance(self.file, str) or self.patterns is not None:
            return False
        if self.file.lower().endswith((".csv", ".tsv")):
            return not set(self.given()) - {"file", "repeat"}
        array = self.file.lower().endswith((".npy", ".npz", ".mat"))
        return self.rayleigh is not None or (array and self.parameter is None)

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        if self.rayleigh is not None:
            self.only("repeat", "rayleigh", "to a Rayleigh draw")
        elif self.patterns is not None:
            keys = set(NetworkFile.model_fields) - {"termination"}
            self.only(
                " ".join(keys), "file patterns", "to a channel with patterns, whose ports face the last layer"
            )
        elif self.is_matrix:
            self.only("variable repeat", "file", "to a matrix without parameter")
        elif self.given("near", "far", "termination"):
            self.only(
                " ".join([*NetworkFile.model_fields, "repeat"]), "file near far", "to pick a channel's ports"
            )
        else:
            self.only(" ".join([*NetworkFile.model_fields, "repeat"]), "file", "for a channel")
        return self


class StackTable(Section):
    channels: Annotated[list[Channel], Field(min_length=2)] | None = Field(
        default=None, description="The feed, the gaps, and the channel to the probes."
    )
    inputs: Count | None = Field(
        default=None,
        description="The number of ports on the source side of the feed. It may be left out if the feed "
        "has `near`.",
    )
    coupling: Annotated[Literal["full", "unilateral", "ideal"], AnyCase] = Field(
        default="full", description='"full" is exact. The others are the paper\'s simpler models.'
    )
    z0: float = Field(default=50.0, description="The reference impedance in ohms.")
    leakage: str | None = Field(
        default=None,
        description="A path that goes past the layers. It is a file with the ports of sim.sNp, at z0, and "
        "its S matrix is added to that of the stack.",
    )
    shapes: list[Shape] | None = Field(
        default=None,
        description="The faces as [[ny, nz], ...], with one entry for each layer or one for all. Phase "
        "maps, shared control lines and settings.csv use them.",
    )

    @model_validator(mode="after")
    def _ends_stand(self) -> Self:
        if self.channels:
            if not (self.channels[0].repeat and self.channels[-1].repeat):
                raise ValueError("repeat = 0 may leave out a gap, but not the first or the last channel")
            if any(entry.patterns is not None for entry in self.channels[:-1]):
                raise ValueError("only the last channel may have patterns")
            if (layers := sum(entry.repeat for entry in self.channels) - 1) > 1000 >= len(self.channels):
                raise ValueError(f"repeat makes {layers:,} layers; the limit is 1,000")
        return self


class LoadTable(Section):
    """A tunable network that ends some of the structure's ports."""

    kind: Annotated[Literal["diagonal", "connected", "star", "sim"], AnyCase] = Field(
        description='"diagonal" is one reflecting cell on each port, "connected" is a beyond-diagonal '
        'surface, "star" both transmits and reflects, and "sim" is the layers of a stack.'
    )
    ports: Ports = Field(default=None, description='The ports of a "diagonal" or "connected" load.')
    group: Count | None = Field(
        default=None,
        description='For "connected": the number of ports in each group. By default all are in one.',
    )
    tree: bool = Field(default=False, description='For "connected": joins only neighbouring ports.')
    front: Ports = Field(default=None, description='The ports of a "star" load\'s reflecting face.')
    back: Ports = Field(
        default=None, description='The ports of a "star" load\'s transmitting face, in the same order.'
    )
    faces: list[Ports] = Field(
        default=[], description='For "sim": the ports of each layer\'s front and back, in order.'
    )

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        needed = {"diagonal": "ports", "connected": "ports", "star": "front back", "sim": "faces"}[self.kind]
        self.only("kind" + " group tree" * (self.kind == "connected"), needed, f'for kind = "{self.kind}"')
        return self


class BlackBoxTable(Section):
    elements: Count | None = Field(default=None, description="The number of one-port cells.")
    shape: Shape | None = Field(
        default=None,
        description="In place of elements: [ny, nz] of a regular face. It also allows coupling by offset.",
    )
    inputs: Count = Field(default=1, description="The number of ports that are driven.")
    outputs: Count = Field(default=1, description="The number of ports that are observed.")

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1] if self.shape else self.elements or 0

    @property
    def shapes(self) -> list[list[int]] | None:
        return None if self.shape is None else [self.shape]

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if not self.count:
            raise ValueError("give elements, or shape = [ny, nz]")
        if self.elements not in (None, self.count):
            raise ValueError(f"shape holds {self.count} elements, but elements is {self.elements}")
        return self


class StructureTable(NetworkFile):
    sources: Ports = Field(description="The ports that are driven.")
    probes: Ports = Field(
        default=None, description="The ports that are observed. With patterns, they may be left out."
    )
    patterns: PatternTable | None = Field(
        default=None, description="The far fields of the ports, from a field solver. A beam needs them."
    )
    loads: Annotated[list[LoadTable], Field(min_length=1)] = Field(
        description="The tunable loads. Each is one layer of the settings."
    )
    coupling: Annotated[Literal["full", "paper"], AnyCase] = Field(
        default="full", description='"full" is exact. "paper" uses the paper\'s H_Z instead.'
    )
    z0: float = Field(default=50.0, description="The reference impedance in ohms.")
    cut: bool = Field(
        default=False, description="Cuts the structure into the channels of a stack, and tunes that stack."
    )
    shapes: list[Shape] | None = Field(default=None, description="[ny, nz] of each load, or one for all.")

    @model_validator(mode="after")
    def _has_outputs(self) -> Self:
        if self.probes is None and self.patterns is None:
            raise ValueError(
                "probes is missing: give the ports that are observed, or patterns for a far field"
            )
        if self.cut and self.patterns is not None:
            raise ValueError("cut does not apply with patterns, which belong to the whole network")
        return self
