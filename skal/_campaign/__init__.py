"""The campaign: a problem, its runs and their store. Nothing here needs scikit-learn."""

from skal._campaign.asking import Ask, Snapshot
from skal._campaign.campaign import Campaign
from skal._campaign.importing.entry import RunEntry
from skal._campaign.opening import (
    STORED_DEFAULTS,
    locate,
    open_campaign,
    read_campaign,
    stored_arguments,
)
from skal._campaign.recorder import Recorder

__all__ = [
    "STORED_DEFAULTS",
    "Ask",
    "Campaign",
    "Recorder",
    "RunEntry",
    "Snapshot",
    "locate",
    "open_campaign",
    "read_campaign",
    "stored_arguments",
]
