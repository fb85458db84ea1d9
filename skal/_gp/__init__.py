"""Gaussian processes: kernels, likelihoods, hyperpriors, posteriors and their tuning."""
