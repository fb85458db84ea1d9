"""Peers that choose among the rows of a screen."""

from typing import Any

from skal._utils.imports import require
from skal.benchmark._oracles import ScreenOracle
from skal.benchmark._screens import ScreenTable


def random_rows(oracle: ScreenOracle) -> None:
    """Rows in random order."""
    rows = iter(oracle.rng.permutation(oracle.screen.allowed))
    while size := oracle.next_batch:
        oracle.run([oracle.screen.settings[next(rows)] for _ in range(size)])


def baybe_campaign(oracle: ScreenOracle) -> None:
    """BayBE's campaign with its defaults, on the rows of the table."""
    baybe, pandas = require("baybe", "peers"), require("pandas", "peers")
    require("torch", "peers").set_num_threads(1)
    screen = oracle.screen
    if screen.task.limit or screen.task.n_earlier:
        raise ValueError("BayBE is set up for tasks with no limit and no earlier runs.")
    table = pandas.DataFrame([screen.settings[row] for row in screen.allowed])
    parameters = [_parameter(screen, name) for name in screen.choices]
    space = baybe.searchspace.SearchSpace.from_dataframe(table, parameters)
    with baybe.Settings(random_seed=oracle.seed):
        campaign = baybe.Campaign(space, _objective(screen))
        while size := oracle.next_batch:
            batch = campaign.recommend(size)
            results = pandas.DataFrame(oracle.run(batch.to_dict("records")), index=batch.index)
            campaign.add_measurements(batch.join(results))


def _parameter(screen: ScreenTable, name: str) -> Any:
    parameters, choices = require("baybe.parameters", "peers"), screen.choices[name]
    if name in screen.descriptors:
        table = require("pandas", "peers").DataFrame(screen.descriptors[name]).T.rename(columns=str)
        # BayBE refuses a column that is the same for every choice.
        return parameters.CustomDiscreteParameter(name, table.loc[:, table.nunique() > 1])
    if isinstance(choices[0], str):
        return parameters.CategoricalParameter(name, choices)
    return parameters.NumericalDiscreteParameter(name, choices)


def _objective(screen: ScreenTable) -> Any:
    target = require("baybe.targets", "peers").NumericalTarget
    targets = [target(name, minimize=sense > 0) for name, sense in screen.task.senses.items()]
    if len(targets) == 1:
        return targets[0].to_objective()
    return require("baybe.objectives", "peers").ParetoObjective(targets)
