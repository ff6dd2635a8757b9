"""`budgetlab stream`"""

import sys
from typing import Any

import click

import budgetlab
from budgetlab.cli import options


def _warn(note: str) -> None:
    click.echo(f"Warning: {note}", err=True)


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
@click.option("--exposure", type=float, metavar="R", help="As for design.")
@click.option(
    "--prices-db", metavar="DB", help="Start from the optimal design of an experiment in DB."
)
@click.option(
    "--prices-from", metavar="NAME", default="default", show_default=True, help="That experiment."
)
@click.option(
    "--sync", is_flag=True, help="Flush each decision to the disk, to survive a power cut."
)
@click.option(
    "--finish", is_flag=True, help="Read no input, and record that the last period is over."
)
@options.reading_files
def stream(
    log: str,
    buyers: str | None,
    prices_db: str | None,
    prices_from: str,
    finish: bool,
    **given: Any,
) -> None:
    """Decide items live: a JSON line in, a JSON line out. It resumes from LOG if that exists.

    A line is an item, or opens a budget period. The options for reading apply to --buyers.

    \b
    budgetlab stream decisions.jsonl --buyers buyers.csv --expected-items 1000000
    """
    from budgetlab.live.stream import Stream, buyer_limits

    if buyers == "-" or (options.was_given("prices_from") and not prices_db):
        raise click.UsageError(
            "Give --buyers as a file, and --prices-from together with --prices-db."
        )
    reading = options.take_reading(given)
    limits, notes = buyer_limits(buyers, reading) if buyers else ({}, [])
    for note in notes:
        _warn(note)
    prices = budgetlab.Experiment(prices_db, prices_from).prices() if prices_db else None
    with budgetlab.Allocator(log, prices=prices, **limits, **given) as allocator:
        if finish:
            allocator.finish_period()
            click.echo("The last period is finished.", err=True)
        else:
            click.echo(f"Ready, after {allocator.items:,} earlier decisions.", err=True)
            Stream(allocator, _warn).serve(sys.stdin.buffer, sys.stdout.buffer)
    click.echo(
        f"The log has {allocator.items:,} decisions. Next: budgetlab load DB --decisions {log}",
        err=True,
    )
