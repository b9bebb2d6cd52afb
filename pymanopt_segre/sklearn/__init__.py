"""A scikit-learn transformer that fills gaps. scikit-learn is needed for this package alone."""

try:
    from ._imputer import SegreImputer
except ImportError as error:
    if not (error.name or "").startswith("sklearn"):
        raise
    raise ImportError(
        'SegreImputer needs scikit-learn 1.6 or later: pip install "scikit-learn>=1.6"',
        name=error.name,
    ) from error

__all__ = ["SegreImputer"]
