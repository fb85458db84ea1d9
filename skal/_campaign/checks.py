"""Checks of the runs as a whole."""

from collections.abc import Sequence

from skal._campaign.judging import NEW_CAMPAIGN
from skal._campaign.ledger import Ledger


def refuse_renamed_outputs(
    ledger: Ledger, before: Sequence[str] | None, now: Sequence[str] | None
) -> None:
    """Raise if the needed outputs lose a measured name and gain one that no run has."""
    if now is None or now == before:
        return
    measured = {name for record in ledger.log for name in record.outputs or ()}
    dropped = sorted(measured.intersection(before or measured).difference(now))
    unmeasured = [name for name in now if name not in measured]
    if dropped and unmeasured:
        raise ValueError(
            f"The problem now has the outputs {unmeasured} in place of {dropped}, which the runs "
            "so far have. An output cannot be renamed in mid-campaign. If the new one is another "
            "quantity, keep the old until the new has a result. Otherwise put the name back, or "
            f"{NEW_CAMPAIGN}"
        )
