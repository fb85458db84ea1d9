"""Importing tables, and the headings and values that a written sheet must share with the reader."""

from skal._campaign.history import runs_by_id, setting_of
from skal._campaign.importing.columns import Headings
from skal._campaign.importing.entry import Result, Unmatched, is_failure, results_of
from skal._campaign.importing.faults import Fault, Remedy, without_hints
from skal._campaign.importing.options import ImportOptions, check_decimal
from skal._campaign.importing.plan import ImportPlan, PlannedRow, check_all_is_stored
from skal._campaign.importing.receipt import Receipt
from skal._campaign.importing.settings import read_assignments, read_settings
from skal._campaign.importing.values import choice_readers
from skal._problem.readings import FAILED

__all__ = [
    "FAILED",
    "Fault",
    "Headings",
    "ImportOptions",
    "ImportPlan",
    "PlannedRow",
    "Receipt",
    "Remedy",
    "Result",
    "Unmatched",
    "check_all_is_stored",
    "check_decimal",
    "choice_readers",
    "is_failure",
    "read_assignments",
    "read_settings",
    "results_of",
    "runs_by_id",
    "setting_of",
    "without_hints",
]
