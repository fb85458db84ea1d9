"""``skal init``."""

from argparse import Namespace

from skal._utils.files import write_atomically
from skal._utils.listing import shell_word

TEMPLATE = """\
# A skal study. It works as it is: change the names and numbers to suit your own.
# Results are kept beside it, in a file of the same name that ends in .db.

# What to improve: the name of a result that you measure, or a formula in the variables,
# such as "3 * catalyst + 0.02 * temperature". For a trade-off, give lists to both keys.
objective = "recovery"
maximize = true

# Limits on results that you measure. Other forms: "2 <= size <= 5", "ph == 7 +- 0.1".
# Some suggestions will break them: that is how the search finds where they lie.
constraints = ["purity >= 0.95"]

# Limits on the settings themselves. No suggestion breaks them.
# known_constraints = ["catalyst + 0.5 * washes <= 4"]

# What a word in a result's cell means: a bound, a number, "failed", or "" for not measured.
# meanings = { "n.d." = "<0.01" }

# A sheet of the only settings that can be run, beside this file.
# candidates = "plates.csv"

# Set this to true if repeating a run gives noticeably different results.
noisy = false

# The number of runs at which `skal run` stops.
max_evals = 100

# The same number, with the same results, gives the same suggestions.
random_state = 0

# The variables, one a line. Keep the keys above up there: all that follows belongs to this table.
# Put a name in quotation marks if it has spaces or signs, as in "Time (min)" = [5, 60].
[bounds]
temperature = { low = 20, high = 120, step = 0.5 }
catalyst = { low = 0.01, high = 3, step = 0.01, log = true }
washes = { low = 1, high = 5, integer = true }
solvent = { choices = ["water", "ethanol"] }
# bake = { low = 20, high = 200, when = "solvent == 'water'" }
# grind = { choices = ["coarse", "medium", "fine"], ordered = true }
# ligand = { choices = ["XPhos", "SPhos", "PPh3"], descriptors = "ligands.csv" }

# For `skal run`: the program that gives the results. See "simulators" in the manual.
# [run]
# command = ["./simulator"]
"""


def init(arguments: Namespace) -> None:
    """Write the template, but never over a file."""
    path = arguments.study
    if path.suffix.lower() != ".toml":
        raise ValueError(f"{path}: a study file's name must end in .toml")
    if path.exists():
        raise FileExistsError(f"{path} already exists. Edit it, or choose another name")
    write_atomically(path, TEMPLATE.encode())
    command = f"skal ask {shell_word(str(path))} -n 4 -o runs.csv"
    print(f"Wrote {path}. Edit it, then get runs with: {command}")
    if (campaign := path.with_suffix(".db")).exists():
        print(f"{campaign} is there already: this study goes on with its runs.")
