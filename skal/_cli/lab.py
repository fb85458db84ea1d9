"""The commands of a campaign that is run by hand."""

import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from skal import History, Trial, read_history, sheets
from skal._internal.studies import open_optimizer, open_recorder, read_sheet_options, transaction
from skal._internal.tables import ImportOptions, ImportPlan, choice_readers, read_assignments
from skal._utils.listing import briefly, name_runs


def ask(arguments: Namespace) -> None:
    """Write a sheet of new runs, or of the open ones again."""
    file, decimal = arguments.output or sys.stdout, arguments.decimal
    if arguments.pending:
        if arguments.n or arguments.fix or arguments.same or arguments.repeat:
            raise ValueError(
                "--pending asks for no new runs, so it takes neither -n nor --fix nor --same nor "
                "--repeat"
            )
        history = read_history(arguments.study)
        runs = sheets.export(history, file, pending=True, decimal=decimal)
        _print_written(runs, arguments.output, history)
        return
    if arguments.repeat and (arguments.fix or arguments.same):
        flag = "--fix" if arguments.fix else "--same"
        raise ValueError(f"--repeat asks for a run's own setting, so it takes no {flag}")
    optimizer = open_optimizer(arguments.study)
    history = optimizer.history_
    fixed = read_assignments(arguments.fix, history.variables, decimal) or None
    n, same, repeat = arguments.n or 1, arguments.same or None, arguments.repeat
    runs = sheets.ask(optimizer, file, n, fixed=fixed, same=same, repeat=repeat, decimal=decimal)
    _print_written(runs, arguments.output, history)
    if history.pending and arguments.output:
        earlier = name_runs(run.id for run in history.pending)
        print(f"Still pending from before: {earlier}. --pending writes a sheet of all open runs.")


def _print_written(runs: Sequence[Trial], output: Path | None, history: History) -> None:
    if not output:
        return
    print(f"Wrote {name_runs(run.id for run in runs) if runs else 'no runs'} to {output}.")
    choices = choice_readers(history.variables).values()
    if output.suffix.lower() != ".xlsx" and (texts := [t for c in choices for t in c.coercible()]):
        print(
            f"A spreadsheet may show {briefly(texts)} as times or dates. skal reads those back, "
            "but an .xlsx sheet shows them as they are."
        )


def tell(arguments: Namespace) -> None:
    """Import a sheet's results."""
    arguments.sheet.stat()
    recorder = open_recorder(arguments.study)
    usual = read_sheet_options(arguments.study)
    flags = ("correct", "as_run", "ignore_ids", "skip_unusable", "decimal", "encoding", "worksheet")
    options = ImportOptions(
        **{flag: getattr(arguments, flag) for flag in flags},
        columns={**usual.columns, **dict(arguments.column)},
        spellings={**usual.spellings, **dict(arguments.spelling)},
        percent=arguments.percent or usual.percent,
    )
    print(ImportPlan(recorder, arguments.sheet, options).apply())


def withdraw(arguments: Namespace) -> None:
    """Drop pending runs, or none if any of them is not pending."""
    ids, recorder = sorted(set(arguments.ids)), open_recorder(arguments.study)
    _check_run_states(ids, recorder.history_.pending, "withdraw", "pending")
    with transaction(recorder):
        for run_id in ids:
            recorder.withdraw(run_id)
    print(f"Withdrew {name_runs(ids)}.")


def exclude(arguments: Namespace) -> None:
    """Exclude told runs from the models and the result."""
    ids, recorder = sorted(set(arguments.ids)), open_recorder(arguments.study)
    _check_run_states(ids, recorder.history_, "exclude", "told")
    recorder.exclude(ids, note=arguments.note)
    print(f"Excluded {name_runs(ids)}: on record, but counting for nothing until included again.")


def include(arguments: Namespace) -> None:
    """Let excluded runs count again."""
    ids, recorder = sorted(set(arguments.ids)), open_recorder(arguments.study)
    _check_run_states(
        ids, [run for run in recorder.history_ if run.excluded], "include", "excluded"
    )
    recorder.include(ids)
    print(f"Included {name_runs(ids)} again.")


def _check_run_states(ids: list[int], runs: Sequence[Trial], verb: str, state: str) -> None:
    fitting = {run.id for run in runs}
    if others := set(ids) - fitting:
        known = name_runs(fitting) if fitting else "none"
        raise ValueError(
            f"cannot {verb} {name_runs(others)}: not {state}. {state.title()}: {known}"
        )


def export(arguments: Namespace) -> None:
    """Write every run."""
    history, front = read_history(arguments.study), None
    if history.noisy and len(history.objective_names) > 1 and history:
        # Under noise the front is that of the posterior means, so the models must be fitted.
        front = open_optimizer(arguments.study).result_.front
    file = arguments.output or sys.stdout
    runs = sheets.export(history, file, front=front, decimal=arguments.decimal)
    _print_written(runs, arguments.output, history)


def explain(arguments: Namespace) -> None:
    """Print what matters, which limits bind, and whether to go on."""
    said = open_optimizer(arguments.study).explain()
    print(json.dumps(said.to_dict(), indent=2) if arguments.json else said)


def report(arguments: Namespace) -> None:
    """Write the HTML report."""
    path = arguments.output or arguments.study.with_suffix(".html")
    if path.suffix.lower() not in (".html", ".htm"):
        # Or a typing error could replace a sheet, or the campaign itself.
        raise ValueError(f"{path}: a report's name must end in .html")
    optimizer = open_optimizer(arguments.study)
    from skal.report import write_report

    write_report(optimizer, path, title=arguments.study.stem)
    print(f"Wrote {path}.")
