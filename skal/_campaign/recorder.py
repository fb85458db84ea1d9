"""The optimizer's base class, which records results. It needs no models, and so imports fast."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any

from skal._campaign.campaign import Campaign
from skal._campaign.history import History
from skal._campaign.importing.entry import RunEntry
from skal._campaign.importing.frames import read_entries
from skal._utils.types import Point


class Recorder:
    """Takes results for a campaign. `AugLagOptimizer` is one, which finds its own campaign."""

    def __init__(self, campaign: Campaign) -> None:
        self._own_campaign = campaign

    def tell(
        self,
        x: Point,
        y: Any,
        asked: Point | int | None = None,
        *,
        note: str = "",
        extras: Mapping[str, Any] | None = None,
    ) -> None:
        """Record the result of a run, whether it was asked or not.

        Parameters
        ----------
        x : point
            The setting that was really run. May be None if it is the one `asked`.
        y : float, sequence, ``(f, c)`` pair, mapping or None
            The outputs: the objective unless it is known, then the constrained ones in order, or
            any of them by name. None, NaN or infinity is a failed run. A mapping that lacks some
            outputs is a partial result, which a later `tell` completes. A value may be a text: a
            bound like ``"<0.01"``, a reading with its standard error like ``"61.5 +- 2"``,
            replicates like ``"61; 63"``, or a word of `meanings`.
        asked : point or int, optional
            The point that `ask` gave, or the run's id. By default the run is the pending one at
            `x`, or one that is clearly nearest and within 2% of each variable's range.
        note : str, optional
            A remark to keep with the run.
        extras : mapping, optional
            Other facts to keep, like a date or an operator: texts, numbers or dates, by name.
        """
        self._campaign().tell([RunEntry(x, y, asked, note, extras)])

    def tell_many(
        self, X: Any, Y: Any = None, asked: Any = None, *, notes: Any = None, extras: Any = None
    ) -> None:
        """Record several results: all of them, or none if one is wrong.

        Parameters
        ----------
        X : array of shape (n, n_variables), list of points or pandas.DataFrame
            The settings. Without `Y`, a frame that holds the outputs too.
        Y : array, list or frame of n results, optional
            What `tell` takes as `y`, a row a run. In a frame with named columns an empty cell was
            not measured, and a row with no outputs at all is a failed run, unless its ``status``
            is pending or withdrawn. Its other columns of text or dates are kept as extras.
        asked : list of n points, ids or None, optional
        notes : list of n str, optional
        extras : list of n mappings, or frame, optional
        """
        campaign = self._campaign()
        campaign.tell(read_entries(campaign.problem, X, Y, asked, notes, extras), is_table=True)

    def withdraw(self, x: Point | int) -> None:
        """Drop the pending run with the point or id `x`. The search learns nothing from it."""
        self._campaign().amend(lambda builder: builder.withdraw(x))

    def correct(
        self,
        id: int,
        y: Any,
        x: Point | None = None,
        *,
        note: str = "",
        extras: Mapping[str, Any] | None = None,
    ) -> None:
        """Replace the result of run `id` by `y`, and its setting by `x` if that is given.

        The old values stay on record, in `Trial.corrections`.
        """
        self._campaign().amend(
            lambda builder: builder.correct(id, RunEntry(x, y, None, note, extras))
        )

    def exclude(self, id: int | Iterable[int], note: str = "") -> None:
        """Set aside the run `id`, or several, with the reason in `note`.

        The run stays in `history_`, and so in the budget. It is never recommended, and the models
        and the search go on as if it had not been made.
        """
        self._campaign().amend(lambda builder: builder.exclude(_as_ids(id), note))

    def include(self, id: int | Iterable[int]) -> None:
        """Let the excluded run `id`, or several, count again."""
        self._campaign().amend(lambda builder: builder.include(_as_ids(id)))

    @property
    def history_(self) -> History:
        """The runs so far, with those that other processes have stored."""
        return self._campaign().history()

    @property
    def pending_(self) -> list[Point]:
        """The points that were asked and not yet told."""
        return [trial.x.copy() for trial in self.history_.pending]

    def _campaign(self) -> Campaign:
        return self._own_campaign

    def _transaction(self) -> AbstractContextManager[None]:
        """Make all reads and writes in a ``with`` body one transaction."""
        return self._campaign().transaction()


def _as_ids(ids: int | Iterable[int]) -> list[Any]:
    return list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
