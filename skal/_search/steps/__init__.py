"""One file for each step. `skal._search.schedule` says which has which turn."""
