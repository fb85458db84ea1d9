"""``skal explain``: what the campaign has learned."""

import json
from argparse import Namespace

from skal._cli.study import open_optimizer


def explain(arguments: Namespace) -> None:
    """Print what matters, which limits bind, and whether to go on."""
    said = open_optimizer(arguments.study).explain()
    print(json.dumps(said.to_dict(), indent=2) if arguments.json else said)
