"""The record of how a set was prepared, which a model keeps in order to treat new samples alike."""

from dataclasses import dataclass
from typing import Any

from ._scatter import BANDS, Scatter

Range = tuple[float, float]


@dataclass(frozen=True)
class Recipe:
    """The options of `prepare`. Of those that differ by sample, only whether each was used."""

    blank: bool
    inner_filter: bool
    path_length: float
    raman: bool
    dilution: bool
    emission_range: Range | None
    excitation_range: Range | None
    scatter: Scatter | None
    zeros: str
    normalize: bool

    def to_json(self) -> dict[str, Any]:
        """Return the recipe as files hold it. The keys are the format, and never change."""
        return {
            "blank": self.blank,
            "inner_filter": self.inner_filter,
            "path_length": self.path_length,
            "raman": self.raman,
            "dilution": self.dilution,
            "emission_range": self.emission_range,
            "excitation_range": self.excitation_range,
            "scatter": self.scatter and _scatter_to_json(self.scatter),
            "zeros": self.zeros,
            "normalize": self.normalize,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Recipe":
        """Undo `to_json`."""
        return cls(
            blank=stored["blank"],
            inner_filter=stored["inner_filter"],
            path_length=stored["path_length"],
            raman=stored["raman"],
            dilution=stored["dilution"],
            emission_range=stored["emission_range"] and tuple(stored["emission_range"]),
            excitation_range=stored["excitation_range"] and tuple(stored["excitation_range"]),
            scatter=stored["scatter"] and _scatter_from_json(stored["scatter"]),
            zeros=stored["zeros"],
            normalize=stored["normalize"],
        )

    @property
    def unit(self) -> str:
        """The unit of the prepared intensities."""
        return "RU" if self.raman else "AU"

    def steps(self) -> list[str]:
        """Describe each step that was taken, in order."""
        ranges = {"emission": self.emission_range, "excitation": self.excitation_range}
        steps = [f"{name} {ends[0]:g} to {ends[1]:g} nm" for name, ends in ranges.items() if ends]
        taken = {
            "inner-filter correction": self.inner_filter,
            "blank subtraction": self.blank,
            "Raman-area normalisation": self.raman,
            "dilution correction": self.dilution,
        }
        steps += [step for step, used in taken.items() if used]
        bands = [
            f"{band} -{widths[0]:g}/+{widths[1]:g} nm"
            for band in BANDS
            if (widths := getattr(self.scatter, band, None))
        ]
        if bands:
            steps.append(f"scatter left out ({', '.join(bands)})")
        if self.normalize:
            steps.append("samples scaled to unit norm for the fit")
        return steps


def _scatter_to_json(scatter: Scatter) -> dict[str, Any]:
    """Write each width as text, since JSON has no ∞. The bands' names are public, and so fixed."""
    widths = {band: getattr(scatter, band) for band in BANDS}
    bands = {band: pair and [repr(width) for width in pair] for band, pair in widths.items()}
    return bands | {"raman_shift": scatter.raman_shift}


def _scatter_from_json(stored: dict[str, Any]) -> Scatter:
    bands = {band: stored[band] and tuple(map(float, stored[band])) for band in BANDS}
    return Scatter(**bands, raman_shift=stored["raman_shift"])
