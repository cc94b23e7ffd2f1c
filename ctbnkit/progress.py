"""A progress bar on standard error, where a person is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str, int, int | None], None]  # what is going on, how much is done, and of how much


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Report]:
    in_notebook = "ipykernel" in sys.modules
    if not (wanted and (in_notebook or (sys.stderr and sys.stderr.isatty()))):
        yield lambda *_: None
        return
    if in_notebook:
        # rich's live display needs ipywidgets there, but a notebook does honour a carriage return.
        yield lambda stage, done, total: print(
            f"\r{stage}: {done:,} of {total or 0:,}  ", end="", file=sys.stderr
        )
        print("\r" + " " * 50 + "\r", end="", file=sys.stderr)
        return
    from rich import progress
    from rich.console import Console

    columns = *progress.Progress.get_default_columns(), progress.MofNCompleteColumn()
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda stage, done, total: bar.update(task, description=stage, completed=done, total=total)
