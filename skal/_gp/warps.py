"""Increasing maps from outputs and inputs to the scales on which they are modelled."""

from dataclasses import dataclass

import numpy as np

from skal._utils.types import Floats

# Readings this many times the size of others call for what is all but a logarithm.
_WIDE = 1e3


@dataclass(frozen=True)
class Warp:
    """z = h((y − centre) / scale), where h is the identity, asinh, log, or a signed power.

    The kind "sign" is for pass/fail outputs: z is ±1, and any latent value maps back by its sign.
    """

    kind: str = "linear"
    centre: float = 0.0
    scale: float = 1.0
    power: float = 1.0

    def __call__(self, y: Floats) -> Floats:
        """Map outputs to the model's scale."""
        t = (y - self.centre) / self.scale
        if self.kind == "asinh":
            return np.arcsinh(t)
        if self.kind == "log":
            return np.log(np.maximum(t, 1.0))
        return np.sign(t) * np.abs(t) ** self.power if self.kind == "power" else t

    def inverse(self, z: Floats) -> Floats:
        """Map back. A power warp is for outputs clipped at zero, so it clips."""
        if self.kind == "asinh":
            z = np.sinh(np.clip(z, -300, 300))
        elif self.kind == "log":
            z = np.exp(np.clip(z, -300, 300))
        elif self.kind == "power":
            z = np.maximum(z, 0.0) ** (1 / self.power)
        elif self.kind == "sign":
            z = np.where(z > 0, 1.0, -1.0)
        return self.centre + self.scale * z

    def inverse_within(self, z: Floats, low: Floats, high: Floats) -> Floats:
        """Map back, but continue sinh's exponential tails by their tangents at `low` and `high`."""
        if self.kind != "asinh":
            return self.inverse(z)
        knots = np.clip(z, low, high).clip(-300, 300)
        return np.asarray(self.inverse(knots) + (z - knots) * self.scale * np.cosh(knots))

    def slope(self, z: float) -> float:
        """Give dy/dz; for the kinds that have none at zero, its typical size."""
        if self.kind == "log":
            return float(self.inverse(np.array(z)))
        return self.scale * float(np.cosh(min(abs(z), 300)) if self.kind == "asinh" else 1.0)

    def log_jacobian(self, y: Floats) -> float:
        """Sum log dz/dy, which makes likelihoods under different warps comparable."""
        t = (y - self.centre) / self.scale
        total = -len(y) * np.log(self.scale)
        if self.kind == "asinh":
            total -= np.log(np.hypot(1.0, t)).sum()
        elif self.kind == "log":
            total -= self(y).sum()
        elif self.kind == "power":
            total += (np.log(self.power) + (self.power - 1) * np.log(t)).sum()
        return float(total)


@dataclass(frozen=True)
class LogInputs:
    """Puts positive variables on a log scale, where the power laws of engineering are simple.

    A variable whose high / low is 1 + a goes from u to log(1 + au) / log(1 + a), so the unit cube
    maps onto itself. `stretches` holds each a. Below the lower bound, the map is linear.
    """

    stretches: Floats

    @classmethod
    def for_ratios(cls, ratios: Floats) -> "LogInputs | None":
        """Make the map from each column's high / low, unless it would hardly bend any."""
        return cls(np.clip(ratios - 1, 1e-9, 1e6)) if ratios.max() >= 2 else None

    def __call__(self, X: Floats) -> Floats:
        t = self.stretches * X
        return np.minimum(t, np.log1p(np.abs(t))) / np.log1p(self.stretches)

    def slopes(self, x: Floats) -> Floats:
        return self.stretches / (1 + self.stretches * np.maximum(x, 0)) / np.log1p(self.stretches)


def constraint_warps(y: Floats) -> list[Warp]:
    """List the warps to try on a constraint. They keep zero, the limit, at zero."""
    typical = _typical_size(y)
    # The strongest warp must still resolve the violations, however small beside the rest.
    violation = _typical_size(y[y > 0] if y.max() > 0 else y[y == y.max()])
    return [
        Warp("linear", 0.0, typical),
        Warp("asinh", 0.0, typical),
        Warp("asinh", 0.0, min(typical / 10, violation)),
        *(
            [Warp("asinh", 0.0, slack)]
            if (slack := _largest_slack(y, typical)) < typical / _WIDE
            else []
        ),
    ]


def _largest_slack(y: Floats, typical: float) -> float:
    """Give the largest slack. With no valid reading, suppose it decades below the violations."""
    if y.min() < 0:
        return float(-y.min())
    least = float(y[y > 0].min(initial=typical))
    return max(least * (least / typical) ** 0.5, 1e-100 * typical)


def objective_warps(y: Floats) -> list[Warp]:
    """List the warps to try on an objective: for a valley with steep walls, or a narrow well."""
    low, high = float(y.min()), float(y.max())
    typical = _typical_size(y - low if high > low else y)
    near = max(_typical_size(y - low, quartile=1), 1e-100 * typical)
    return [
        Warp("linear", low, typical),
        Warp("asinh", low, typical),
        Warp("asinh", low - typical / 10, typical / 10),
        Warp("asinh", high, _typical_size(y - high) / 3),
        *([Warp("asinh", low - near, near)] if high - low > _WIDE * typical else []),
    ]


def clipped_warps(y: Floats) -> list[Warp]:
    """List the warps to try on an output that leaves zero smoothly, like an area or a flux."""
    top = float(y.max())
    return [Warp("power", 0.0, top, power) for power in (0.5, 0.3, 1.0)]


def log_warp(y: Floats) -> Warp:
    """Take logarithms, with a floor under the readings that are zero or lost in the noise."""
    return Warp("log", 0.0, float(max(y[y > 0].min() / 4, -y.min())))


def _typical_size(y: Floats, quartile: int = 3) -> float:
    # A search piles its runs up near zero, which drags the median down but not this quantile.
    sizes = np.sort(np.abs(y[y != 0]))
    return float(sizes[quartile * len(sizes) // 4]) if len(sizes) else 1.0
