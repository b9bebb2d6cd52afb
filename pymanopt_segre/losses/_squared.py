"""For measurements with noise of one size."""

from typing import Any

from ._loss import CompiledLoss


class Squared(CompiledLoss):
    """½ (m − y)²."""

    _at_zero = (0.0, 1.0)

    def __call__(self, model: Any, value: Any) -> Any:
        return (model - value) ** 2 / 2

    @staticmethod
    def _formula(model: Any, value: Any, _: float) -> tuple[Any, Any, Any]:
        residual = model - value
        return 0.5 * residual * residual, residual, 1.0

    def _settings(self) -> dict[str, Any]:
        return {}


SQUARED = Squared()
