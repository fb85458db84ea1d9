"""A problem, its runs and their store. Nothing here needs scikit-learn."""

from skal._campaign.campaign import Campaign, Propose, Snapshot, Suggestion
from skal._campaign.intake import Report
from skal._campaign.reading import (
    STORED_DEFAULTS,
    locate,
    open_campaign,
    read_campaign,
    stored_arguments,
)
from skal._campaign.recorder import Recorder

__all__ = [
    "STORED_DEFAULTS",
    "Campaign",
    "Propose",
    "Recorder",
    "Report",
    "Snapshot",
    "Suggestion",
    "locate",
    "open_campaign",
    "read_campaign",
    "stored_arguments",
]
