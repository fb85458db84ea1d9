"""Validating the arguments of `Command`."""

import os
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path

from skal._running.folders import check_inside
from skal._running.folders.kept import check_runs_folder
from skal._running.output import IGNORED
from skal._utils.values import shown


def check_args(args: Sequence[str | os.PathLike[str]]) -> list[str]:
    words = [args] if isinstance(args, str | os.PathLike) else args
    if not isinstance(words, Sequence) or not all(map(_is_path, words)):
        raise TypeError(f"args must be a list of strings or paths; got {args!r}.")
    if not words or not words[0]:
        raise ValueError(f"args must start with the program to run; got {args!r}.")
    return [os.fspath(word) for word in words]


def check_timeout(timeout: object) -> float | None:
    if timeout is None:
        return None
    if isinstance(timeout, bool) or not isinstance(timeout, Real) or not float(timeout) > 0:
        raise ValueError(f"timeout must be a positive number of seconds or None; got {timeout!r}.")
    return float(timeout)


def check_outputs(outputs: Sequence[str | None] | None) -> list[str | None] | None:
    if outputs is None:
        return None
    if not isinstance(outputs, list | tuple) or not all(
        name is None or (isinstance(name, str) and name) for name in outputs
    ):
        raise TypeError(f"outputs must be a list of names, like ['c0', '_', 'f']; got {outputs!r}.")
    names = [name for name in outputs if name not in IGNORED]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"outputs must name at least one output, and none twice; got {outputs!r}.")
    return list(outputs)


def check_folder(folder: str | None) -> Path:
    source = Path(folder or "").expanduser().absolute()
    if not os.path.isdir(source):
        raise FileNotFoundError(f"The folder {folder!r} was not found at {source}.")
    return source


def check_templates(templates: object, source: Path) -> dict[str, str] | None:
    if templates is None:
        return None
    if not isinstance(templates, Mapping) or not all(map(_is_path, templates.values())):
        # In TOML, deck.inp = "deck.tmpl" is a table in a table.
        raise TypeError(
            "templates must give the template for each file to write, with both names in quotes, "
            f'as "deck.inp" for "deck.tmpl"; got {shown(templates)}.'
        )
    for name, template in templates.items():
        if not os.path.isfile(source / template):
            raise FileNotFoundError(
                f"The template {os.fspath(template)!r} for {name} was not found in {source}."
            )
    return {
        check_inside(name, "A file made from a template"): os.fspath(template)
        for name, template in templates.items()
    }


def check_share(share: object, source: Path) -> list[str] | None:
    if share is None:
        return None
    if not isinstance(share, list | tuple):
        raise TypeError(f"share must be a list of paths, like ['cache']; got {shown(share)}.")
    names = [check_inside(path, "A shared path") for path in share]
    if missing := [name for name in names if not os.path.exists(source / name)]:
        raise FileNotFoundError(
            f"The shared path {missing[0]!r} was not found in {source}. Make it first."
        )
    return names


def check_stdin(stdin: object, source: Path, templates: Collection[str]) -> str | None:
    if stdin is None:
        return None
    name = check_inside(stdin, "stdin")
    if name not in templates and not os.path.isfile(source / name):
        raise FileNotFoundError(
            f"stdin names {name!r}, which is neither in {source} nor made from a template."
        )
    return name


def check_keep(keep: object, source: Path) -> str | None:
    if keep is None:
        return None
    if not isinstance(keep, str | os.PathLike):
        raise TypeError(f'keep must be the path of a folder, like "runs"; got {shown(keep)}.')
    check_runs_folder(source, os.fspath(keep), "keep")
    return os.fspath(keep)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)
