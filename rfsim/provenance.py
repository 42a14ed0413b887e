"""What is known of where a model came from, and how that travels in a Network's comments.

A Network holds the record as one comment line, of format 1:

    rfsim provenance 1: relative_gain=no phases_unknown=no simulated=no floquet=no calibration=good

Plain sentences follow it, for people. They are read back only from files that have no such line.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from rfsim.errors import InputError

Verdict: TypeAlias = Literal["good", "usable", "failed"]
FORMAT = 1
_VERDICTS: tuple[Verdict, ...] = ("good", "usable", "failed")
_FLAGS = ("relative_gain", "phases_unknown", "simulated", "floquet")
# These stand in the line only where they hold.
_RARE_FLAGS = ("learned", "reflections_unknown", "above_0_db")
_LINE = re.compile(r"rfsim provenance (\d{1,9}):(.*)")
_SENTENCE = "rfsim note: "

# Files without the line hold these sentences in its place, so they must never be reworded.
_RELATIVE = "This feed is an ideal one-way source of arbitrary strength, so gain is only relative."
_FITTED = "Fitted by rfsim calibrate. It predicts the transfer, and is not the true S matrix."
_FAILED = "This calibration failed, so the model does not predict the hardware."
_PHASELESS = "It was calibrated from magnitudes, so each input's and output's own phase is not known."
_SIMULATED = "Simulated by rfsim; this is no measurement."
_OLD = (_RELATIVE, _FITTED, _FAILED, _PHASELESS, _SIMULATED)


@dataclass(frozen=True)
class Provenance:
    """What is known of a model. Every model has one, as `model.provenance`."""

    relative_gain: bool = False
    """The feed is an ideal source of arbitrary strength, so only differences of gain count."""
    calibration: Verdict | None = None
    """The verdict of the last calibration, or None if there was none."""
    model_error: float | None = None
    """That calibration's Σ‖H_model − H‖² / Σ‖H‖² on measurements that its fit did not see, if known."""
    phases_unknown: bool = False
    """The measurements did not fix each input's and output's own phase."""
    simulated: bool = False
    """It comes from the simulated bench, and not from hardware."""
    floquet: bool = False
    """Its cells' ports are patches of a plane wave, so the cells' states are never renormalised."""
    learned: bool = False
    """It was learned from measurements alone. The waves at its cells are not those of the hardware."""
    reflections_unknown: bool = False
    """It was learned without the inputs' reflections, so it says nothing of return loss."""
    above_0_db: bool = False
    """It was fitted to magnitudes above 1, which no passive surface receives."""

    @classmethod
    def read(cls, comments: str | None) -> "Provenance":
        """The record in a Network's comments."""
        if match := _LINE.search(comments or ""):
            return cls._parsed(int(match[1]), match[2])
        said = {sentence for sentence in _OLD if sentence in (comments or "")}
        verdict: Verdict | None = "failed" if _FAILED in said else "good" if _FITTED in said else None
        return cls(_RELATIVE in said, verdict, None, _PHASELESS in said, _SIMULATED in said)

    @classmethod
    def joined(cls, records: Iterable["Provenance"]) -> "Provenance":
        """The record of a model whose networks have these, the feed's first. The worst of each counts."""
        feed, *_ = parts = list(records)
        verdicts = [part.calibration for part in parts if part.calibration]
        # A model error holds only for all the networks of one calibration together.
        same = all(part.model_error == feed.model_error for part in parts)
        return cls(
            feed.relative_gain,
            max(verdicts, key=_VERDICTS.index, default=None),
            feed.model_error if same else None,
            any(part.phases_unknown for part in parts),
            any(part.simulated for part in parts),
            any(part.floquet for part in parts),
            any(part.learned for part in parts),
            any(part.reflections_unknown for part in parts),
            any(part.above_0_db for part in parts),
        )

    def written(self, comments: str | None) -> str:
        """`comments` with this record, in place of any that they held."""
        kept = [line for line in (comments or "").splitlines() if not _is_record(line)]
        if self == Provenance():
            return "\n".join(kept)
        words = [f"{name}={'yes' if getattr(self, name) else 'no'}" for name in _FLAGS]
        words += [f"{name}=yes" for name in _RARE_FLAGS if getattr(self, name)]
        if self.calibration is not None:
            words.append(f"calibration={self.calibration}")
        if self.model_error is not None:
            words.append(f"model_error={self.model_error:.6g}")
        notes = [_SENTENCE + sentence for sentence in self._sentences()]
        return "\n".join([*notes, f"rfsim provenance {FORMAT}: {' '.join(words)}", *kept])

    def uncalibrated(self) -> "Provenance":
        """What still holds once the networks are changed."""
        return replace(self, calibration=None, model_error=None, phases_unknown=False, simulated=False)

    def cautions(self, needs_port_phases: bool = True) -> list[str]:
        """What anyone who builds from this model must be told, for a target that needs the ports' phases."""
        cautions = []
        if self.calibration == "failed":
            cautions.append(_FAILED)
        if self.simulated and self.calibration:
            cautions.append("It was calibrated on simulated measurements, so it says nothing of hardware.")
        if self.phases_unknown and needs_port_phases:
            cautions.append(
                "Each input's and output's own phase is not known, since the calibration had only "
                "magnitudes, or too few pairs of ports. This target needs those phases, and may score far "
                "worse as built."
            )
        if self.above_0_db:
            cautions.append(
                "It was fitted to magnitudes above 0 dB, which no passive surface receives. Its gains are in "
                "the detector's own units; or the readings were in dB, and the model is wrong."
            )
        return cautions

    def _sentences(self) -> list[str]:
        said = {
            _SIMULATED: self.simulated,
            _FAILED: self.calibration == "failed",
            _FITTED: self.calibration is not None,
            "Each input's and output's own phase is not known.": self.phases_unknown,
            "It was learned from measurements alone, so it need not be passive or reciprocal.": self.learned,
            "The inputs' reflections are not known, and are written as 0.": self.reflections_unknown,
            _RELATIVE: self.relative_gain,
            "Its cells' ports are patches of a plane wave, which is an approximation.": self.floquet,
        }
        return [sentence for sentence, holds in said.items() if holds]

    @classmethod
    def _parsed(cls, version: int, text: str) -> "Provenance":
        if version != FORMAT:
            raise InputError(f"its comments are of format {version}, from a later rfsim; update rfsim")
        words = dict(word.partition("=")[::2] for word in text.split())
        try:
            record = cls(**{name: {"yes": True, "no": False}[words[name]] for name in _FLAGS})  # type: ignore[arg-type]
            record = replace(record, **{name: words.get(name) == "yes" for name in _RARE_FLAGS})  # type: ignore[arg-type]
            if "calibration" in words:
                record = replace(record, calibration=_VERDICTS[_VERDICTS.index(words["calibration"])])
            if "model_error" in words:
                record = replace(record, model_error=float(words["model_error"]))
        except (KeyError, ValueError):
            raise InputError('the comment that starts with "rfsim provenance" is damaged') from None
        return record


def decibels(model_error: float) -> str:
    """A model error as people read it."""
    return f"{10 * np.log10(max(model_error, 1e-30)):.1f} dB"


def _is_record(line: str) -> bool:
    text = line.strip("! \t")
    return text in _OLD or text.startswith(_SENTENCE) or bool(_LINE.match(text))
