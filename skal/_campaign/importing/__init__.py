"""Rows become runs.

Every row is a `report.Report`, whether it comes from `tell`, from a frame (`frames`) or from a grid
of cells (`header`, `table`, `reader`). `matching` finds the run that it belongs to, and `intake`
makes the records. A grid is first compared with the campaign (`comparison`), which gives a `plan`
that can be shown before it is applied.
"""
