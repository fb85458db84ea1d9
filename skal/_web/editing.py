"""Writing a study file, or changing one so that its comments and other keys stay."""

import tomllib
from collections.abc import Mapping
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import tomlkit

from skal._internal.optimizers import problem_of
from skal._internal.studies import read_study
from skal._utils.types import Plain

_HEAD = "A skal study. Its results are kept beside it, in a file of the same name that ends in .db."
_COMMENTS = {
    "objective": "What to improve, and whether higher is better.",
    "outputs": "All that is measured.",
    "constraints": "Limits on results. Some runs will break them, to find where they lie.",
    "output_bounds": "The values that a result can take at all.",
    "known_constraints": "Rules for the settings. No suggestion breaks them.",
    "noisy": "Whether repeating a run gives noticeably different results.",
    "blocks": "Runs that share a value in this column share an offset.",
    "min_gain": "The least gain that is worth more runs.",
    "meanings": "What words in a result's cell stand for.",
    "bounds": "What can be set, one variable a line.",
}


def new_study(keys: Plain) -> str:
    """Return the text of a study, with a comment on each key."""
    document = tomlkit.document().add(tomlkit.comment(_HEAD))
    for key, value in keys.items():
        if key in _COMMENTS:
            document.add(tomlkit.nl()).add(tomlkit.comment(_COMMENTS[key]))
        if key == "bounds":
            table = tomlkit.table()
            table.update({name: _item(entry) for name, entry in value.items()})
            return f"{tomlkit.dumps(document)}[bounds]\n{table.as_string()}"
        document[key] = _item(value)
    raise ValueError("a study needs variables")


def changed_study(text: str, old: Plain, new: Plain, renamed: Mapping[str, str]) -> str:
    """Return a study's `text`, changed only where the form's keys have gone from `old` to `new`."""
    document: Any = tomlkit.parse(text)
    moved = {name: document["bounds"].pop(was) for was, name in renamed.items()}
    for name, entry in moved.items():
        document["bounds"].pop(name, None)
        document["bounds"][name] = entry
    bounds = {name: entry for name, entry in old["bounds"].items() if name not in renamed}
    bounds |= {name: old["bounds"][was] for was, name in renamed.items()}
    merge(document, old | {"bounds": bounds}, new)
    return tomlkit.dumps(document)


def merge(table: Any, old: Plain, new: Plain) -> None:
    """Make in `table` the changes that lead from `old` to `new`, and no others."""
    for key in old.keys() - new.keys():
        table.pop(key, None)
    for key, value in new.items():
        if key in old and repr(old[key]) == repr(value):
            continue
        present = table.get(key)
        if isinstance(value, dict) and isinstance(present, Mapping):
            merge(present, old.get(key, {}), value)
        elif isinstance(value, list) and isinstance(present, list):
            _merge_list(present, value)
        else:
            table[key] = _item(value)


def _merge_list(array: Any, values: list[Any]) -> None:
    """Edit in place, as each entry may have a comment."""
    matcher = SequenceMatcher(a=[*map(repr, array.unwrap())], b=[*map(repr, values)])
    for change, start, end, first, last in reversed(matcher.get_opcodes()):
        if change == "equal":
            continue
        n_replaced = min(end - start, last - first)
        for k in range(n_replaced):
            array[start + k] = values[first + k]
        for place in reversed(range(start + n_replaced, end)):
            del array[place]
        for k in range(n_replaced, last - first):
            array.insert(start + k, values[first + k])


def _item(value: Any) -> Any:
    """Write a table on one line, as the manual does."""
    if not isinstance(value, dict):
        return value
    pairs = (
        f"{tomlkit.key(k).as_string()} = {tomlkit.item(_item(v)).as_string()}"
        for k, v in value.items()
    )
    return tomlkit.value(f"{{ {', '.join(pairs)} }}")


def check_study(path: Path, text: str) -> None:
    """Raise what opening the study, or asking it for a run, would raise if it had this `text`."""
    from skal import AugLagOptimizer

    optimizer = AugLagOptimizer(**read_study(path, tomllib.loads(text)))
    problem_of(optimizer).region(starting_points=[run.setting for run in optimizer.history_])
