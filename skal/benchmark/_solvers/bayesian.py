"""Peers that model every output with a Gaussian process."""

import warnings
from typing import Any

import numpy as np
from scipy.stats import qmc

from skal._utils.extras import require
from skal._utils.types import Floats
from skal.benchmark._blackbox import Blackbox


def optuna_gp(blackbox: Blackbox) -> None:
    """Optuna's GPSampler with its defaults, told whether the outputs are free of noise."""
    optuna = require("optuna", "peers")
    require("torch", "peers").set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def objective(trial: Any) -> float:
        f, c = blackbox([trial.suggest_float(f"u{i}", 0, 1) for i in range(blackbox.n_dims)])
        if np.isnan(c).any():
            return np.nan  # Optuna's way to mark a failed trial.
        for j, value in enumerate(c):
            trial.set_constraint(f"c{j}", value)
        return f

    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        sampler = optuna.samplers.GPSampler(
            seed=blackbox.seed, deterministic_objective=not blackbox.problem.noise
        )
        optuna.create_study(sampler=sampler).optimize(objective, n_trials=blackbox.remaining)


def botorch_log_ei(blackbox: Blackbox) -> None:
    """BoTorch's closed loop: a Sobol start, then a refit and log constrained EI at every step."""
    torch = require("torch", "peers")
    torch.set_num_threads(1)
    torch.manual_seed(blackbox.seed)
    n_initial = min(max(10, 2 * blackbox.n_dims), blackbox.remaining)
    # BoTorch reports every added jitter and every retried line search as a warning.
    with warnings.catch_warnings(action="ignore"):
        U = qmc.Sobol(blackbox.n_dims, rng=blackbox.rng).random(n_initial)
        Y = np.array([np.hstack(blackbox(u)) for u in U])
        while blackbox.remaining:
            u = _suggest(U, _failures_as_worst(Y), noisy=blackbox.problem.noise > 0)
            U, Y = np.vstack([U, u]), np.vstack([Y, np.hstack(blackbox(u))])


def _suggest(U: Floats, Y: Floats, noisy: bool) -> Floats:
    torch, botorch = require("torch", "peers"), require("botorch", "peers")
    analytic = require("botorch.acquisition.analytic", "peers")
    model = _fit(torch.tensor(U), torch.tensor(Y), noisy)
    limits = dict.fromkeys(range(1, Y.shape[1]), (None, 0.0))
    valid = (Y[:, 1:] <= 0).all(axis=1)
    if valid.any():
        best = torch.tensor(Y[valid, 0].min())
        score = analytic.LogConstrainedExpectedImprovement(model, best, 0, limits, maximize=False)
    else:
        score = analytic.LogProbabilityOfFeasibility(model, limits)
    cube = torch.tensor(np.outer([0.0, 1.0], np.ones(U.shape[1])))
    u, _ = botorch.optim.optimize_acqf(score, cube, q=1, num_restarts=10, raw_samples=512)
    return np.asarray(u[0].detach())


def _fit(U: Any, Y: Any, noisy: bool) -> Any:
    botorch, gpytorch = require("botorch", "peers"), require("gpytorch", "peers")
    # Exact outputs are declared by a tiny fixed variance; 1e-6 is the least that GPyTorch takes.
    variance = None if noisy else 1e-6 * Y.var(dim=0).expand_as(Y)
    model = botorch.models.SingleTaskGP(U, Y, train_Yvar=variance)
    botorch.fit_gpytorch_mll(gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def _failures_as_worst(Y: Floats) -> Floats:
    """BoTorch takes no NaN, and would ask again for a point that was left out."""
    worst = np.nan_to_num(np.fmax.reduce(Y), nan=1.0)
    worst[1:] = np.abs(worst[1:])
    return np.where(np.isnan(Y), worst, Y)
