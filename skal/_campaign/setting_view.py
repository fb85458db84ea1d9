"""Restating the stored settings of runs, which were perhaps recorded under other variables."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from skal._problem import Problem, Space
from skal._problem.variables import Variable
from skal._utils.types import Plain


@dataclass(frozen=True)
class SettingView:
    """Restates a stored setting under the present variables.

    An inactive variable becomes None. One that was added after the run takes its value from
    `earlier`. The log stays as it is, so a change of either kind can be undone.
    """

    earlier: Plain
    variables: dict[str, Variable]
    space: Space = field(compare=False)

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """Return a problem's view, or None if it would change no setting."""
        space = problem.space
        is_needed = problem.earlier or space.conditional
        return cls(problem.earlier, space.variables, space) if is_needed else None

    def __call__(self, stored: Plain) -> Plain:
        """Restate a setting. What the variables cannot describe is left to be refused later."""
        space, setting = self.space, self.earlier | stored
        for name, value in self.earlier.items():
            if setting[name] is None and not space.has_none_as_choice(name):
                setting[name] = value
        if space.conditional and all(n in setting or n in space.conditional for n in space.names):
            with suppress(TypeError, ValueError):
                return setting | space.read_active(setting.get)
        return setting
