"""Rounding a setting to the digits that the templates write, so that what is stored is what ran.

Rounding each value to the nearest may cross a bound or a known constraint, or land on a setting
that has been run. Then the nearest acceptable point of a decimal lattice is taken.
"""

import math
import random
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from numbers import Real as Number

import numpy as np

from skal._problem import Problem, Real
from skal._running.formats import as_written, format_field
from skal._utils.types import Plain

#: A value counts as written exactly if rounding changes it by less than this, relatively.
ROUNDING_RTOL = 1e-12
#: How many lattice points to consider on each side of a value, in successive tries.
_RADII = (1, 3, 10)
_N_SAMPLES = 200


class Rounding:
    """Rounds the settings of `problem`. `formats` has the specifications of each placeholder."""

    def __init__(self, problem: Problem, formats: Mapping[str, Collection[str]]) -> None:
        self._problem, self._formats = problem, formats
        variables = problem.space.variables
        self._reals = {name: v for name in formats if isinstance(v := variables[name], Real)}
        has_candidates = problem.describe().get("candidates") is not None
        self._continuous = [
            n for n, v in self._reals.items() if v.step is None and not has_candidates
        ]

    def nearest(self, setting: Plain) -> Plain:
        """Round each real value to the nearest, as for a setting that the user chose."""
        if not self._keeps_activity(rounded := self._rounded(setting)):
            raise ValueError(
                f"The placeholders would round {setting} to {rounded}, at which other variables "
                "are active. Give them more digits."
            )
        return rounded

    def _rounded(self, setting: Plain) -> Plain:
        active = (name for name in self._reals if setting[name] is not None)
        rounded = {name: as_written(setting[name], self._formats[name]) for name in active}
        self._check_exact(setting | rounded, self._formats)
        return setting | rounded

    def admissible(self, setting: Plain, taken: Sequence[Plain]) -> Plain | None:
        """Round a suggestion within the bounds and known constraints, to none of `taken`.

        Return None if no such setting is found.
        """
        self._check_exact(setting, self._formats.keys() - self._continuous)
        nearest = self._rounded(setting)
        # A value that needs no rounding stays: it may be a bound, a zero, or fixed for a batch.
        free = [name for name in self._continuous if nearest[name] != setting[name]]
        nearest |= {name: self._nearest_inside(name, setting[name]) for name in free}
        if not free or self._acceptable([nearest], taken):
            return nearest
        for candidates in self._lattice_samples(setting, nearest, free):
            if found := self._acceptable(candidates, taken):
                encode = self._problem.space.encode
                distances = np.linalg.norm(encode(found) - encode([setting]), axis=1)
                return self._undo_needless_moves(found[distances.argmin()], nearest, taken)
        return None

    def _nearest_inside(self, name: str, value: float) -> float:
        """Round to the nearest, or inward where that would cross a bound."""
        rounded = as_written(value, self._formats[name])
        if not self._problem.space.within_bounds(name, rounded):
            for exponent in self._exponents(abs(rounded - value), [name]):
                if inside := self._neighbours(name, value, exponent, 1):
                    return min(inside, key=lambda other: abs(other - value))
        return rounded

    def _exponents(self, finest: float, names: Iterable[str]) -> range:
        widest = max(self._reals[name].high - self._reals[name].low for name in names)
        return range(math.floor(math.log10(finest)), math.ceil(math.log10(widest)) + 1)

    def _check_exact(self, setting: Plain, names: Iterable[str]) -> None:
        for name in names:
            for spec in self._formats[name] if isinstance(value := setting[name], Number) else ():
                text = format_field(value, spec).strip()
                if not math.isclose(float(text), value, rel_tol=ROUNDING_RTOL):
                    raise ValueError(
                        f"The placeholder {{{{{name}:{spec}}}}} would write {value} as {text}. "
                        "Give it more digits."
                    )

    def _acceptable(self, settings: list[Plain], taken: Sequence[Plain]) -> list[Plain]:
        space = self._problem.space
        inside = [s for s in settings if all(space.within_bounds(n, s[n]) for n in self._reals)]
        inside = list(filter(self._keeps_activity, inside))
        meets = self._problem.meets_known(inside)
        return [s for s, ok in zip(inside, meets, strict=True) if ok and s not in taken]

    def _keeps_activity(self, setting: Plain) -> bool:
        """Tell whether the variables that have values are still the active ones."""
        space = self._problem.space
        return space.read_active(setting.get) == setting and not space.lacking(setting)

    def _lattice_samples(
        self, setting: Plain, nearest: Plain, free: Sequence[str]
    ) -> Iterator[list[Plain]]:
        """Sample round `setting` on ever coarser lattices.

        All variables share one spacing, a power of ten, so that rounded parts can keep their sum.
        """
        rng = random.Random(0)
        finest = min(abs(nearest[name] - setting[name]) for name in free)
        tried: list[dict[str, list[float]]] = []
        for exponent in self._exponents(finest, free):
            for radius in _RADII:
                options = {
                    name: self._neighbours(name, setting[name], exponent, radius) or [nearest[name]]
                    for name in free
                }
                if options in tried:
                    continue
                tried.append(options)
                n_points = math.prod(map(len, options.values()))
                yield [
                    nearest | {name: rng.choice(values) for name, values in options.items()}
                    for _ in range(min(_N_SAMPLES, 5 * n_points))
                ]

    def _neighbours(self, name: str, value: float, exponent: int, radius: int) -> list[float]:
        """Return the multiples of 10**exponent round `value` that are in bounds, as written."""
        below = math.floor(value / 10.0**exponent)
        multiples = (float(f"{below + k}e{exponent}") for k in range(1 - radius, radius + 1))
        space, specs = self._problem.space, self._formats[name]
        written = {as_written(v, specs) for v in multiples if space.within_bounds(name, v)}
        return sorted(v for v in written if space.within_bounds(name, v))

    def _undo_needless_moves(self, found: Plain, nearest: Plain, taken: Sequence[Plain]) -> Plain:
        """Undo the moves that were not needed, as of a variable that no constraint involves."""
        for name in self._continuous:
            if self._acceptable([closer := found | {name: nearest[name]}], taken):
                found = closer
        return found
