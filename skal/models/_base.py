"""The base class of surrogate models."""

from abc import ABC, abstractmethod
from typing import Self

from sklearn.base import BaseEstimator, RegressorMixin

from skal._utils.public import public
from skal._utils.types import Floats


@public("skal.models")
class ConstraintModel(RegressorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """Base class for the surrogate of one output.

    The optimizer fits one clone to each constrained output, and one to a measured objective.
    Any scikit-learn regressor whose `predict` takes ``return_std`` can stand in for a subclass.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.spatial import KDTree
    >>> class Nearest(ConstraintModel):
    ...     def fit(self, X, y):
    ...         self.tree_, self.y_ = KDTree(X), y
    ...         return self
    ...     def predict(self, X, return_std=False):
    ...         distance, row = self.tree_.query(X)
    ...         return (self.y_[row], distance) if return_std else self.y_[row]
    >>> Nearest().fit(np.array([[0.0], [1.0]]), np.array([5.0, 7.0])).predict([[0.9]])
    array([7.])
    """

    @abstractmethod
    def fit(self, X: Floats, y: Floats) -> Self:
        """Learn one output.

        Parameters
        ----------
        X : ndarray of shape (n_runs, d)
            Settings on the unit cube, with a column for each choice of a `Categorical`.
            Rows may repeat, and earlier data may lie outside the cube.
        y : ndarray of shape (n_runs,)
            Finite values, scaled to about unit size. A constraint's limit is at zero.

        Returns
        -------
        self
        """

    @abstractmethod
    def predict(self, X: Floats, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Predict the output.

        Parameters
        ----------
        X : ndarray of shape (n, d)
            Settings on the unit cube.
        return_std : bool, default=False
            Whether to give the standard deviation too. The optimizer always asks for it.

        Returns
        -------
        mean : ndarray of shape (n,)
        std : ndarray of shape (n,)
            Only if `return_std` is true.
        """
