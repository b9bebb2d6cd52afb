import os

import numpy as np
import pytest

from pymanopt_segre import FitWarning, complete

DATA = np.einsum("i,j,k->ijk", [1.0, 2, 3], [2.0, 1, 4, 3], [1.0, 5])


def test_a_locked_checkpoint_is_told_and_does_not_end_the_fit(tmp_path, monkeypatch):
    def locked(source, target):
        raise PermissionError(13, "Permission denied", str(source))

    complete(DATA, 1)  # Compiled kernels are cached by the same call.
    monkeypatch.setattr(os, "replace", locked)
    with pytest.warns(FitWarning, match=r"fit\.npz could not be written \(Permission denied"):
        fit = complete(DATA, 1, checkpoint=tmp_path / "fit.npz")
    np.testing.assert_allclose(fit.model.to_array(), DATA, rtol=1e-6)
    assert list(tmp_path.iterdir()) == []
