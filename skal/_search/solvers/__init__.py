"""Solvers of the subproblems on the surrogates: by gradients, and by ranking candidates."""
