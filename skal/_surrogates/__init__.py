"""Fitting a surrogate of every output to the runs, for the search and for predictions."""
