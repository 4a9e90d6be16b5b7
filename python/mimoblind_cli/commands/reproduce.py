"""Run a paper's experiments, and write each figure as PNG, PDF and CSV."""

import argparse
import importlib

from mimoblind.outputs import claim_outputs
from mimoblind.schemes import SCHEMES

from ..console import terminal
from ..flags import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scheme", type=str.lower, choices=SCHEMES)
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, type=options.output_folder, help="folder to write to"
    )
    parser.add_argument("--quick", action="store_true", help="fewer trials, so wider intervals")
    options.add_workers(parser)
    options.add_force(parser)


def run(arguments: argparse.Namespace) -> None:
    from mimoblind.studies.plots import figure_paths, save_figure
    from mimoblind.studies.workers import Workers

    paper = importlib.import_module(f"mimoblind.studies.papers.{arguments.scheme}")
    claim_outputs([path for name in paper.NAMES for path in figure_paths(name, arguments.output)], arguments.force)
    duration = "" if arguments.quick else " They take minutes; --quick takes seconds."
    terminal.say(f"Running the {arguments.scheme} experiments.{duration}")
    with Workers(arguments.workers, arguments.scheduler) as workers:
        figures = paper.figures(arguments.quick, workers.map)
    for figure in figures:
        save_figure(figure, arguments.output)
        print(f"{arguments.output / figure.name}.png: {figure.title}")
        for finding in figure.findings:
            print(f"    {finding}")
