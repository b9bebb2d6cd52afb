"""Everything that `segre unmix` found, for the files and the page to show."""

from dataclasses import dataclass, field

import numpy as np

from ...fluorescence import Calibration, EEMSet, Plan, Scores, SplitHalf, Unmixing


@dataclass
class Study:
    """A model of one prepared set, and whichever further analyses were asked for.

    Attributes:
        source: The name of the folder or file.
        data: The prepared set, excluded samples included.
        result: The model.
        left_out: The excluded samples, scored against the model.
        plans: A plan for each budget in `budgets`.
    """

    source: str
    data: EEMSet
    result: Unmixing
    left_out: Scores | None = None
    halves: SplitHalf | None = None
    ranks: np.recarray | None = None
    calibration: Calibration | None = None
    budgets: np.recarray | None = None
    plans: list[Plan] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def measured_share(self) -> float:
        """The share of all cells that the fit could use."""
        return float(np.mean(~np.isnan(self.data.intensity)))

    def warnings(self) -> list[str]:
        """Return what a reader must know before trusting the model."""
        messages = list(self.result.warnings)
        if self.halves is not None and not self.halves.validated:
            messages.append(
                "The components are not found again in every half of the samples (lowest "
                f"congruence {self.halves.congruence.min():.3f}). Try another rank, or leave out "
                "outliers."
            )
        return messages


def component_names(rank: int) -> list[str]:
    """Return C1, C2 and so on, as the literature calls them."""
    return [f"C{number}" for number in range(1, rank + 1)]


def spelled(wavelengths: tuple[float, ...]) -> str:
    """Write peaks as the literature does: the highest, then the lesser ones in brackets."""
    highest, *lesser = (f"{wavelength:.4g}" for wavelength in wavelengths[:4])
    return f"{highest} ({', '.join(lesser)})" if lesser else highest
