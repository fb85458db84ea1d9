"""Importing results: from rows of data to records of runs.

Every row is an `entry.RunEntry`, whether it comes from `tell`, from a pandas frame (`frames`) or
from a grid of cells (`header`, `table`, `reader`). `matching` finds the run that it belongs to, and
`record_builder` makes the records. A grid is first compared with the campaign (`comparison`), which
gives a `plan` that can be shown before it is applied.
"""
