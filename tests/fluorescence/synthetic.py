"""Mixtures with known spectra, and writers of each instrument's layout."""

import numpy as np
import openpyxl

from pymanopt_segre.fluorescence import EEMSet

EMISSION = np.arange(280.0, 501, 5)
EXCITATION = np.arange(240.0, 361, 6)
EMISSION_PEAKS, EXCITATION_PEAKS = (340, 400, 450), (264, 294, 324)


def bells(axis, peaks, width):
    return np.exp(-0.5 * ((np.asarray(axis)[:, None] - peaks) / width) ** 2)


def landscapes(amounts, emission=EMISSION, excitation=EXCITATION):
    spectra = bells(emission, EMISSION_PEAKS, 22), bells(excitation, EXCITATION_PEAKS, 17)
    return np.einsum("sr,mr,xr->smx", amounts, *spectra)


def mixtures(count=12, noise=0.005, seed=101, prefix="s"):
    """Return a set with Rayleigh scatter, and the height of each fluorophore in each sample."""
    rng = np.random.default_rng(seed)
    amounts = rng.uniform(0.2, 1, (count, 3)) * (3, 2, 1.3)
    values = landscapes(amounts) + 20 * bells(EMISSION, EXCITATION, 3)
    values += noise * rng.standard_normal(values.shape)
    names = [f"{prefix}{number + 1}" for number in range(count)]
    return EEMSet(values, EMISSION, EXCITATION, names), amounts


def by_emission(result):
    """Return the order that puts a model's components as the true ones are."""
    return np.argsort([peaks[0] for peaks in result.emission_peaks])


def text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def matrix_rows(values, down, across, corner=""):
    body = ([float(label), *row] for label, row in zip(down, values.tolist(), strict=True))
    return [[corner, *map(float, across)], *body]


def write_workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(path)


def write_folder(folder, eems):
    folder.mkdir()
    for eem in eems:
        rows = matrix_rows(eem.intensity, eem.emission, eem.excitation)
        (folder / f"{eem.name}.csv").write_text(text(rows))
    return folder


def cary(values, scanned, fixed, mark="EX"):
    names = [cell for value in fixed for cell in (f"lake_{mark}_{value:.2f}", "")]
    rows = [[*names, ""], ["Wavelength (nm)", "Intensity (a.u.)"] * len(fixed) + [""]]
    for wavelength, row in zip(scanned, values.tolist(), strict=True):
        rows.append([cell for value in row for cell in (wavelength, value)] + [""])
    for value in fixed:
        rows += [[], [f"lake_{mark}_{value:.2f}", ""], ["Instrument        Cary Eclipse"]]
        rows += [[f"{mark.title()}. Wavelength (nm)      {value:.2f}"], ["[Setting] ", value]]
    return text(rows)


def aqualog(values, emission, excitation, units=True):
    heading, *body = matrix_rows(values[:, ::-1], emission, excitation[::-1], "Sample - Blank")
    padding = [""] * len(excitation)
    extra = [["nm", *padding], ["Normalized by 2.500", *padding]] if units else []
    return text([heading, *extra, *body], "\t")


def edinburgh(values, scanned, fixed, kind="Emission"):
    same = {"Type": f"{kind} Scan", "Start": scanned[0], "Stop": scanned[-1], "Dwell Time": 0.1}
    header = [[name, *[value] * len(fixed)] for name, value in same.items()]
    header.insert(3, ["Fixed/Offset", *fixed])
    rows = [*header, [], *matrix_rows(values, scanned, fixed)[1:]]
    return text([["lake"], [], *([*row, ""] for row in rows)])


def hitachi(values, emission, excitation):
    header = [["Sample:", "'7"], ["Run Date:", "09:10:11, 01/02/2020"], [], ["Instrument"]]
    for mark, axis in (("EX", excitation), ("EM", emission)):
        header += [[f"{mark}  Start WL:", f"{axis[0]} nm"], [f"{mark}  End WL:", f"{axis[-1]} nm"]]
    return text([*header, [], ["Data Points"], *matrix_rows(values, emission, excitation)], "\t")


def shimadzu(values, emission):
    pairs = (zip(emission, scan, strict=True) for scan in values.T.tolist())
    return text(([f"{at:.6f}  ", value] for scan in pairs for at, value in scan), "\t")
