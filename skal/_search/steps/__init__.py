"""One file for each step, or rule for proposing a point. `schedule` says when each is used."""
