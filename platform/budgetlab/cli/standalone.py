"""Commands that take no database."""

import sys
from typing import Any

import click

import budgetlab
from budgetlab.cli import options
from budgetlab.cli.console import next_step, show


@click.command()
@click.argument("folder", metavar="[DIR]", default="demo")
@options.as_json
def demo(folder: str, as_json: bool) -> None:
    """Run the whole path on a generated market, into DIR/demo.duckdb and DIR/report.html.

    \b
    budgetlab demo demo
    """
    show(budgetlab.demo(folder), as_json, f"open {folder}/report.html in a browser")


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--items", type=int, required=True)
@click.option("--buyers", type=int, required=True)
@click.option(
    "--budget-rate", default=1.0, show_default=True, help="A budget over the larger policy's spend."
)
@click.option(
    "--consistency",
    default=0.0,
    show_default=True,
    help="The share of items on which policies agree.",
)
@click.option(
    "--spread", default=0.25, show_default=True, help="The spread of log cost and log utility."
)
@click.option(
    "--lift", default=2.0, show_default=True, help="Multiplies treatment's utility; 1 is no effect."
)
@click.option(
    "--predictable",
    default=0.0,
    show_default=True,
    help="The share of that variance that predictions know.",
)
@click.option("--seed", default=0, show_default=True)
@options.as_json
def generate(folder: str, as_json: bool, **given: Any) -> None:
    """Write a market as the paper draws them: buyers.csv, candidates.csv and outcomes.csv.

    \b
    budgetlab generate market --items 3000 --buyers 10 --predictable 0.5
    """
    written = budgetlab.generate(folder, **given)
    files = [word for path in written.paths for word in (f"--{path.stem}", str(path))]
    show(written, as_json, next_step(budgetlab.Experiment("market.duckdb"), "load", *files))


@click.command()
@click.argument("log")
@click.option(
    "--buyers", metavar="F", help="buyer_id, budget, and perhaps max_items. For a new LOG."
)
@click.option("--expected-items", type=int, help="The traffic to pace for. For a new LOG.")
@click.option("-e", "--experiment", metavar="NAME", help="The name in each item's hash.")
@click.option("--seed", type=int, help="By default one is chosen, and logged.")
@click.option("--rho", type=float, help="As for design.")
@click.option("--floor", type=float, help="As for design.")
@click.option(
    "--prices-db", metavar="DB", help="Start from the optimal design of an experiment in DB."
)
@click.option(
    "--prices-from", metavar="NAME", default="default", show_default=True, help="That experiment."
)
@click.option(
    "--sync", is_flag=True, help="Flush each decision to the disk, to survive a power cut."
)
def stream(
    log: str, buyers: str | None, prices_db: str | None, prices_from: str, **given: Any
) -> None:
    """Decide items live: a JSON line in, a JSON line out. It resumes from LOG if that exists.

    \b
    budgetlab stream decisions.jsonl --buyers buyers.csv --expected-items 1000000
    """
    from budgetlab.live.stream import buyer_limits, serve

    if buyers == "-" or (options.was_given("prices_from") and not prices_db):
        raise click.UsageError(
            "Give --buyers as a file, and --prices-from together with --prices-db."
        )
    limits, notes = buyer_limits(buyers) if buyers else ({}, ())
    for note in notes:
        click.echo(f"Warning: {note}", err=True)
    prices = budgetlab.Experiment(prices_db, prices_from).prices() if prices_db else None
    with budgetlab.Allocator(log, prices=prices, **limits, **given) as allocator:
        click.echo(f"Ready, after {allocator.items:,} earlier decisions.", err=True)
        serve(allocator, sys.stdin.buffer, sys.stdout.buffer)
    click.echo(
        f"The log has {allocator.items:,} decisions. Next: budgetlab load DB --decisions {log}",
        err=True,
    )


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--full", is_flag=True, help="The paper's 100 instances of 100,000 trials.")
@click.option("--instances", type=int, help="Markets for each point; by default 20.")
@click.option("--trials", type=int, help="Trials for each market; by default 10,000.")
@click.option("--seed", default=0, show_default=True)
@options.scheduler
@options.as_json
def reproduce(folder: str, as_json: bool, **given: Any) -> None:
    """Run the paper's study, into DIR/study.html and DIR/study.duckdb. It resumes if interrupted.

    \b
    budgetlab reproduce study
    """
    show(budgetlab.reproduce(folder, **given), as_json, f"open {folder}/study.html in a browser")
