"""Runs as jobs of a batch scheduler.

A job's whole state is in its folder (`job`), so it outlives skal. The campaign records only where
those folders are (`registry`). `driver` submits and collects, through `scheduler`.
"""
