"""Peers that model every output with a Gaussian process."""

from operator import itemgetter
from typing import Any

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc

from skal._utils.imports import require
from skal._utils.types import Floats
from skal.benchmark._oracles import ProblemOracle
from skal.benchmark._problems.trade_offs import TradeOff


def optuna_gp(oracle: ProblemOracle) -> None:
    """Optuna's GPSampler with its defaults, told whether the outputs are free of noise."""
    optuna = require("optuna", "peers")
    require("torch", "peers").set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.WARNING)

    def objectives(trial: Any) -> list[float]:
        u = [trial.suggest_float(f"u{i}", 0, 1) for i in range(oracle.n_dims)]
        f, c = oracle.evaluate(u)
        if not np.isnan(c).any():  # Otherwise f is NaN too, which marks a failed trial.
            for j, value in enumerate(c):
                trial.set_constraint(f"c{j}", value)
        return list(f)

    sampler = optuna.samplers.GPSampler(
        seed=oracle.seed, deterministic_objective=not oracle.problem.noise
    )
    directions = ["minimize"] * oracle.problem.n_objectives
    study = optuna.create_study(sampler=sampler, directions=directions)
    study.optimize(objectives, n_trials=oracle.remaining)


def botorch_loop(oracle: ProblemOracle) -> None:
    """BoTorch's closed loop: a Sobol start, then a refit and a new suggestion at every step."""
    torch, botorch = require("torch", "peers"), require("botorch", "peers")
    torch.set_num_threads(1)
    torch.manual_seed(oracle.seed)
    problem, d = oracle.problem, oracle.n_dims
    U = qmc.Sobol(d, rng=oracle.rng).random(min(max(10, 2 * d), oracle.remaining))
    Y = np.array([np.hstack(oracle.evaluate(u)) for u in U])
    cube = torch.tensor(np.outer([0.0, 1.0], np.ones(d)))
    options: dict[str, Any] = {"num_restarts": 10, "raw_samples": 512}
    if isinstance(problem, TradeOff):
        # The cap is that of BoTorch's tutorials. A retry drops all ten results if one stalled.
        options |= {"options": {"maxiter": 200}, "retry_on_optimization_warning": False}
    while oracle.remaining:
        inputs, outputs = torch.tensor(U), torch.tensor(_failures_as_worst(Y))
        model = _fit(inputs, outputs, bool(problem.noise))
        if isinstance(problem, TradeOff):
            acquisition = _log_nehvi(model, inputs, problem.reference)
        else:
            acquisition = _log_ei(model, outputs)
        best, _ = botorch.optim.optimize_acqf(acquisition, cube, q=1, **options)
        u = np.asarray(best[0].detach())
        U, Y = np.vstack([U, u]), np.vstack([Y, np.hstack(oracle.evaluate(u))])


def botorch_batches(oracle: ProblemOracle, size: int) -> None:
    """BoTorch's qLogNEI in batches, naming the best run that is 95% likely to be valid."""
    torch, botorch = require("torch", "peers"), require("botorch", "peers")
    torch.set_num_threads(1)
    torch.manual_seed(oracle.seed)
    d = oracle.n_dims
    U = qmc.Sobol(d, rng=oracle.rng).random(16)[:10]
    Y = np.array([np.hstack(oracle.evaluate(u)) for u in U])
    cube = torch.tensor(np.outer([0.0, 1.0], np.ones(d)))
    options = {"num_restarts": 10, "raw_samples": 512, "options": {"maxiter": 200}}
    model = _fit(torch.tensor(U), torch.tensor(_failures_as_worst(Y)), noisy=True)
    while q := min(size, oracle.remaining):
        acquisition = botorch.acquisition.qLogNoisyExpectedImprovement(
            model,
            X_baseline=torch.tensor(U),
            objective=botorch.acquisition.GenericMCObjective(lambda Z, X: -Z[..., 0]),
            constraints=[itemgetter((..., j)) for j in range(1, Y.shape[1])],
        )
        best, _ = botorch.optim.optimize_acqf(
            acquisition, cube, q=q, sequential=True, retry_on_optimization_warning=False, **options
        )
        U = np.vstack([U, best.detach().numpy()])
        Y = np.vstack([Y, *(np.hstack(oracle.evaluate(u)) for u in U[-q:])])
        model = _fit(torch.tensor(U), torch.tensor(_failures_as_worst(Y)), noisy=True)
    posterior = model.posterior(torch.tensor(U))
    mean, std = posterior.mean.detach().numpy(), posterior.variance.sqrt().detach().numpy()
    feasibility = ndtr(-mean[:, 1:] / std[:, 1:]).prod(axis=1)
    oracle.answer = oracle.point(U[np.lexsort([mean[:, 0], -feasibility.clip(max=0.95)])[0]])


def _log_ei(model: Any, Y: Any) -> Any:
    analytic = require("botorch.acquisition.analytic", "peers")
    limits = dict.fromkeys(range(1, Y.shape[1]), (None, 0.0))
    valid = (Y[:, 1:] <= 0).all(dim=1)
    if not valid.any():
        return analytic.LogProbabilityOfFeasibility(model, limits)
    best = Y[valid, 0].min()
    return analytic.LogConstrainedExpectedImprovement(model, best, 0, limits, maximize=False)


def _log_nehvi(model: Any, U: Any, reference: tuple[float, ...]) -> Any:
    """BoTorch maximises, so the objectives and the reference point change sign."""
    multi_objective, q = require("botorch.acquisition.multi_objective", "peers"), len(reference)
    return multi_objective.qLogNoisyExpectedHypervolumeImprovement(
        model,
        ref_point=[-value for value in reference],
        X_baseline=U,
        objective=multi_objective.WeightedMCMultiOutputObjective(
            -U.new_ones(q), outcomes=list(range(q))
        ),
        constraints=[itemgetter((..., j)) for j in range(q, model.num_outputs)],
        prune_baseline=True,
    )


def _fit(U: Any, Y: Any, noisy: bool) -> Any:
    botorch, gpytorch = require("botorch", "peers"), require("gpytorch", "peers")
    # Exact outputs are declared by a tiny fixed variance; 1e-6 is the least that GPyTorch takes.
    variance = None if noisy else 1e-6 * Y.var(dim=0).expand_as(Y)
    model = botorch.models.SingleTaskGP(U, Y, train_Yvar=variance)
    botorch.fit_gpytorch_mll(gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def _failures_as_worst(Y: Floats) -> Floats:
    """Impute the worst value for failures: BoTorch takes no NaN, and repeats an omitted point."""
    worst = np.nan_to_num(np.fmax.reduce(Y), nan=1.0)
    worst[1:] = np.abs(worst[1:])
    return np.where(np.isnan(Y), worst, Y)
