"""The views of a fluorescence model and of its study."""

from typing import Any

from ..._errors import FilePath
from ...fluorescence import Study, Unmixing, study
from .._page import consistency_text
from ..fluorescence import _plots as plots
from ..fluorescence._report import write_study_report
from ..fluorescence._tables import model_tables, study_tables
from ..fluorescence._wording import component_names, spelled
from ._view import Facts, Figures, Frames, View, table_of


class UnmixingView(View[Unmixing]):
    title = "Fluorescent components"

    def facts(self) -> Facts:
        result = self.result
        peaks = zip(result.excitation_peaks, result.emission_peaks, strict=True)
        texts = [f"excitation {spelled(x)} nm, emission {spelled(m)} nm" for x, m in peaks]
        return [
            ("Samples", str(len(result.samples))),
            ("Explained", f"{result.explained_variance:.2f}% of the variance"),
            ("Core consistency", consistency_text(result.core_consistency)),
            ("Outliers", ", ".join(result.outliers) or "none"),
            *zip(component_names(result.rank), texts, strict=True),
        ]

    def frames(self) -> Frames:
        return {name: table_of(*table) for name, table in model_tables(self.result).items()}

    def figures(self) -> Figures:
        result = self.result
        yield "Components", plots.component_figure(result, range(result.rank)), ""
        yield "Scores", plots.scores_figure(result, None), "Fmax is the intensity at the peak."
        yield "Residual against leverage", plots.outlier_figure(result), ""

    def tables(self) -> Frames:
        return {"Samples": self.frames()["scores"]}

    def write(self, path: FilePath, data: Any) -> None:
        if data is None:
            super().write(path, None)
        else:
            write_study_report(path, study(data, self.result, quick=True))


class StudyView(View[Study]):
    title = "Study of fluorescent components"

    def facts(self) -> Facts:
        halves, verdict = self.result.halves, "not tested"
        if halves is not None:
            verdict = "agree" if halves.validated else "disagree"
            verdict += f", with a congruence of {halves.congruence.min():.3f} or more"
        return [*UnmixingView(self.result.result).facts(), ("Split halves", verdict)]

    def frames(self) -> Frames:
        return {name: table_of(*table) for name, table in study_tables(self.result).items()}

    def figures(self) -> Figures:
        found, result = self.result, self.result.result
        figure = plots.component_figure(result, range(result.rank), found.halves, found.bands)
        yield "Components", figure, ""

    def write(self, path: FilePath, data: Any) -> None:
        self._refuse(data)
        write_study_report(path, self.result)
