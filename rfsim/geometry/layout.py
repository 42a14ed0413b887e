"""Where the faces of a stack stand, and the pairs of them that make its channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rfsim.errors import InputError, naming
from rfsim.geometry.face import Face, as_face
from rfsim.geometry.face_pair import FacePair
from rfsim.geometry.lengths import millimetres

MAX_LAYERS = 1000


@dataclass(frozen=True)
class Layout:
    """The faces of a stack, in wavelengths at `hz`. An end that is not a face is None."""

    hz: float
    layers: tuple[Face, ...]
    sources: Face | None
    probes: Face | None
    ideal_feed: bool
    """Whether each element of the first layer is an input, as in the paper."""

    @classmethod
    def of(
        cls,
        hz: float,
        layers: Sequence[Face],
        sources: Face | None,
        probes: Face | None,
        converted: Callable[[Face], Face],
        ideal_feed: bool,
    ) -> "Layout":
        """From faces as the user gave them. `converted` turns one into wavelengths at `hz`."""
        if not isinstance(layers, Sequence) or isinstance(layers, str) or not layers:
            raise InputError("layers must be a list of one or more Faces")
        if len(layers) > MAX_LAYERS:
            raise InputError(f"{len(layers):,} layers are more than the limit of {MAX_LAYERS:,}")

        def named(face: object, name: str) -> Face:
            checked = as_face(face, name)
            with naming(name):
                return converted(checked)

        return cls(
            hz,
            tuple(named(face, f"layer {q}") for q, face in enumerate(layers, start=1)),
            None if sources is None else named(sources, "sources"),
            None if probes is None else named(probes, "probes"),
            ideal_feed,
        )

    @property
    def input_face(self) -> Face | None:
        """The face whose elements are the inputs, if there is one."""
        return self.layers[0] if self.ideal_feed else self.sources

    @property
    def pairs(self) -> list[FacePair]:
        """The feed, each gap and the probes. An end that is not a face is left out."""
        faces, pairs = self.layers, []
        if self.ideal_feed:
            pairs.append(FacePair("feed", "feed", None, faces[0], one_way=True))
        elif (near := self.sources) is not None:
            pairs.append(FacePair("feed", "feed", near, replace(faces[0], distance=near.distance)))
        # A gap does not depend on how far its near face is from the one before.
        for q in range(1, len(faces)):
            pairs.append(FacePair(f"gap {q}", "gap", replace(faces[q - 1], distance=1.0), faces[q]))
        if self.probes is not None:
            pairs.append(FacePair("probes", "probes", faces[-1], self.probes, self.ideal_feed))
        return pairs

    def dimensions(self, distance_name: str) -> dict[str, Any]:
        """Each face's size, pitch and distance in millimetres, as summary.json gives them.

        A face's size is its number of elements times its pitch. The sources' distance is to the first
        layer, and any other face's is from the face before.
        """
        named = [("sources", self.sources), *((f"layer {q}", f) for q, f in enumerate(self.layers, 1))]
        rows = []
        for name, face in [*named, ("probes", self.probes)]:
            if face is not None:
                sizes = [count * step for count, step in zip(face.shape, face.pitch, strict=True)]
                rows.append(
                    {
                        "name": name,
                        "shape": list(face.shape),
                        "size_mm": [millimetres(size, self.hz) for size in sizes],
                        "pitch_mm": [millimetres(step, self.hz) for step in face.pitch],
                        f"{distance_name}_mm": None
                        if name == "layer 1"
                        else millimetres(face.distance, self.hz),
                    }
                    | ({} if face.board is None else {"board": list(face.board)})
                )
        return {"frequency_hz": self.hz, "wavelength_mm": millimetres(1, self.hz), "faces": rows}
