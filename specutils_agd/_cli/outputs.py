"""Run a job on each file, and put its result where the user asked."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .messages import one_line_warnings, report_error
from .options import setting_files

NAME = "{name}"


def add_output_options(parser: argparse.ArgumentParser) -> Any:
    """Add the options that `for_each_file` follows, and return their group."""
    group = parser.add_argument_group("output", f"In a path, {NAME} stands for each file's name.")
    group.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="the result (.fits) or its components (.ecsv, .csv, .parquet)",
    )
    add_plot_option(group)
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")
    return group


def add_plot_option(group: Any) -> None:
    """Add ``--plot``, whose value is empty for the screen."""
    group.add_argument(
        "--plot",
        nargs="?",
        const="",
        metavar="PATH",
        help="save a figure (.png, .pdf, .svg); with no path, show it",
    )


def path_for(template: str | None, file: str) -> str | None:
    """Put a file's name, less its suffixes of format, into a path."""
    return template and template.replace(NAME, Path(Path(file).name.removesuffix(".gz")).stem)


def check_distinct(flag: str, template: str | None, files: Sequence[str], inputs: Any) -> None:
    """Refuse paths that would replace an input, or each other."""
    if not template:
        return
    from .._atomic import local_path

    targets = {local_path(str(path_for(template, file))).resolve() for file in files}
    if len(targets) < len(files):
        remedy = "run files of one name apart" if NAME in template else f"put {NAME} in the path"
        raise ValueError(f"{flag} {template} is the same for several files; {remedy}")
    # By identity, for links and for disks that do not tell capitals apart.
    taken = {_identity(local_path(file)) for file in inputs if file}
    if clash := [target for target in targets if _identity(target) in taken]:
        raise ValueError(f"{flag} would replace the input {min(clash)}; choose another name")


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def for_each_file(
    arguments: argparse.Namespace,
    job: Callable[[str], tuple[Any, str]],
    others: Sequence[str | None] = (),
) -> int:
    """Print, write and plot ``job(file)`` for each file; one that fails does not stop the rest.

    The job returns its result, and lines to add to the summary. ``others`` are further inputs,
    which must not be overwritten.
    """
    from .._cube.result import table_in_pieces
    from .._records.summaries import describe_lines
    from .._records.tables import as_text
    from .._store import check_output
    from .._store.tables import check_table_path, write_named_table

    tables = {name: getattr(arguments, name, None) for name in ("lines", "summary")}
    files, overwrite, failures = arguments.files, arguments.overwrite, 0
    for flag, template in (
        ("--output", arguments.output),
        ("--plot", arguments.plot),
        *((f"--{name}", path) for name, path in tables.items()),
    ):
        check_distinct(flag, template, files, [*files, *others, *setting_files(arguments)])
    if arguments.plot is not None:
        from .._plot.common import check_figure, deliver_figure
    for file in files:
        output, figure = path_for(arguments.output, file), path_for(arguments.plot, file)
        paths = {name: str(path_for(path, file)) for name, path in tables.items() if path}
        summary = None
        try:
            with one_line_warnings(file):
                # A cube may take hours, so first see that its result can be written.
                if output is not None:
                    check_output(output, overwrite)
                if figure is not None:
                    check_figure(figure, overwrite)
                for name, path in paths.items():
                    check_table_path(path, overwrite, name)
                result, remark = job(file)
                if tables["lines"] == "":
                    remark = as_text([remark, "", describe_lines(result.lines)]).lstrip("\n")
                summary = f"{result!r}\n{remark}".rstrip()
                summary = f"{file}\n{summary}\n" if len(files) > 1 else summary
                if output is not None:
                    result.write(output, overwrite=overwrite)
                for name, path in paths.items():
                    write_named_table(partial(table_in_pieces, result, name), path, overwrite, name)
                if figure:
                    deliver_figure(result.plot(), figure, overwrite)
        except Exception as error:
            report_error(error, file)
            failures += 1
        # Outside the try: a closed pipe is no fault of the file, and ends the run.
        if summary is not None:
            print(summary, flush=True)
            if figure == "":
                deliver_figure(result.plot(), None, overwrite)
    return int(failures > 0)
