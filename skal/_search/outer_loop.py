"""The settings of the augmented Lagrangian's outer loop, the paper's Algorithm 1."""

from sklearn.base import BaseEstimator

from skal._utils.checks import check_count, check_positive
from skal._utils.public import public


@public("skal")
class OuterLoop(BaseEstimator):  # type: ignore[misc]
    """The settings of Algorithm 1, which updates the multipliers λ and the penalty ρ.

    Parameters
    ----------
    penalty : float, default=0.02
        The first ρ. The first λ is zero.
    patience : int, default=1
        The inner loop ends after this many runs without a lower Lagrangian.
    spacing : float, default=0.0
        Skip candidates that lie this near an invalid run, on the unit cube, and are predicted to
        be invalid too. Without local steps, this keeps the inner loop from refining such a point.
    scale : bool, default=True
        Bring every output to about unit size, so that λ and ρ do not depend on the units.
    eta1, eta2 : float, optional
        Give both to end `fit` at an outer iteration where ‖max(c, 0)‖ ≤ η1 and
        ‖∇f + Σ λ∇c‖ ≤ η2 (§2.3). The gradients are the surrogates', on the unit cube, less the
        parts that point out of it.

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> opt = AugLagOptimizer([(0, 1)]).set_params(outer_loop__eta1=0.0, outer_loop__eta2=0.01)
    >>> opt.outer_loop
    OuterLoop(eta1=0.0, eta2=0.01)
    """

    def __init__(
        self,
        *,
        penalty: float = 0.02,
        patience: int = 1,
        spacing: float = 0.0,
        scale: bool = True,
        eta1: float | None = None,
        eta2: float | None = None,
    ) -> None:
        self.penalty = penalty
        self.patience = patience
        self.spacing = spacing
        self.scale = scale
        self.eta1 = eta1
        self.eta2 = eta2


def check_outer_loop(loop: OuterLoop) -> None:
    """Raise unless the settings make sense."""
    check_positive("outer_loop__penalty", loop.penalty)
    check_count("outer_loop__patience", loop.patience)
    check_positive("outer_loop__spacing", loop.spacing, or_zero=True)
    if (loop.eta1, loop.eta2) != (None, None):
        check_positive("outer_loop__eta1", loop.eta1, or_zero=True)
        check_positive("outer_loop__eta2", loop.eta2, or_zero=True)
