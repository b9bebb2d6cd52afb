"""What the other packages may use of `reports`."""

from .completion._demo_plot import save_demo_plot
from .completion._findings import Completion, HeldOut
from .completion._report import write_results
from .fluorescence._report import write_study
from .fluorescence._tables import calibration_table, concentration_table, score_table, study_tables
from .fluorescence._wording import component_names, consistency_text, spelled
from .imputation._findings import FilledFile
from .imputation._report import write_fills

__all__ = [
    "Completion",
    "FilledFile",
    "HeldOut",
    "calibration_table",
    "component_names",
    "concentration_table",
    "consistency_text",
    "save_demo_plot",
    "score_table",
    "spelled",
    "study_tables",
    "write_fills",
    "write_results",
    "write_study",
]
