"""Surrogate models: the base class to extend, and the built-in Gaussian process."""

from typing import TYPE_CHECKING

from skal._utils.lazy import loader as _loader

__all__ = ["ConstraintModel", "GaussianProcess"]

if TYPE_CHECKING:
    from skal.models._base import ConstraintModel
    from skal.models._gaussian_process import GaussianProcess
else:
    __getattr__ = _loader(
        __name__, {"ConstraintModel": "_base", "GaussianProcess": "_gaussian_process"}
    )


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
