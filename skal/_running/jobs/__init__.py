"""Runs as jobs of a batch scheduler.

A job's whole state is in its folder (`job`), so it outlives skal. The campaign records only where
those folders are (`registry`). `driver` keeps the queue filled, by a `runner` that uses the
`scheduler`'s commands, and `outcome` says what a job gave.
"""
