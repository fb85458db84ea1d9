"""The library's messages, for people who write no Python."""

import re

from skal._utils.listing import BULLET

#: Remedies that the library words for its callers, and their like at the command line.
_REMEDIES = {
    r"noisy=True": "noisy = true in the study file",
    r"^The first(?= \d+ runs)": "the first",
    r"\boutputs=(?=[. ])": "outputs = [...] in the study file",
    r"`(read_from|share|templates|patterns|fail_on|retry_on|queue)`": r"\1 under [run]",
    r"earlier=\{'(.*?)': \.\.\.\}": r'earlier = { "\1" = ... } in the study file',
    r"reorder=True": "--reorder",
    r"retry_failed=True": "--retry-failed",
    r"once=True": "--once",
    r"quote=True": "quote = true under [run]",
    r"If it is a slip, correct it\.": (
        "If it is a slip, mend the sheet and tell it with --correct, or use skal exclude."
    ),
    r"If not, repeat the run\.": "If not, repeat the run with skal ask --repeat ID.",
    r"Tell it again with extras=.*?, or in a sheet's column ('.*?')\.": (
        r"Fill in the sheet's column \1, and tell it again."
    ),
    r"`outputs`|^outputs(?= must)": "--outputs",
    r"^timeout(?= must be a positive number of seconds)(.*) or None": r"--timeout\1",
    r"tell\(None, y, asked=\d+\) completes it": (
        "`skal run` will make it again, unless you tell it in a sheet first"
    ),
    r"start a new campaign and tell it the old runs as earlier data": (
        "start a new study and give it the old runs: `skal export OLD.db -o old.csv`, "
        "then `skal tell NEW.toml old.csv --ignore-ids`, with --column OLD=NEW for a new name"
    ),
}


def one_line(message: Exception | str) -> str:
    """Put an error, a warning or a note on one line, with a remedy that needs no Python."""
    if isinstance(message, OSError) and message.filename and message.strerror:
        message = f"{message.filename}: {message.strerror}"
    text = " ".join(str(message).splitlines())
    for pattern, remedy in _REMEDIES.items():
        text = re.sub(pattern, remedy, text)
    return text


def with_list(message: Exception | str) -> str:
    """Word a message as `one_line` does, but leave each item of a list on a line of its own."""
    if BULLET not in str(message):
        return one_line(message)
    return BULLET.join(map(one_line, str(message).split(BULLET)))
