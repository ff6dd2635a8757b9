"""Run the named benchmarks, or all of them, and print Markdown tables.

With --write, each table also replaces the one between its markers in docs/performance.md.
"""

import argparse
import compileall
import re
import sys
import time
from importlib import import_module
from pathlib import Path

import budgetlab
from benchmarks.harness import HEADER

SUBJECTS = (
    *("verdicts", "diagnoses", "online"),
    *("solver", "trials", "auctions", "draws", "database", "ingest", "live", "scale", "cluster"),
    "commands",
)
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def _without_thresholds(table: str) -> str:
    """The page states what was measured."""
    if not table.lstrip().startswith(HEADER):
        return table
    return re.sub(r"\| [^|]*(\| [^|]*\|)$", r"\1", table, flags=re.MULTILINE)


def _write(subject: str, table: str) -> None:
    marked = re.compile(rf"(?<=<!-- {subject} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    page = marked.sub(
        lambda _: f"\n{_without_thresholds(table).strip()}\n\n", PAGE.read_text(encoding="utf-8")
    )
    PAGE.write_text(page, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser("benchmarks", description=__doc__)
    parser.add_argument("subjects", nargs="*", help=", ".join(SUBJECTS))
    parser.add_argument("--write", action="store_true")
    asked = parser.parse_args()
    if unknown := [subject for subject in asked.subjects if subject not in SUBJECTS]:
        parser.error(f"Unknown benchmark {unknown[0]}. Choose from: {', '.join(SUBJECTS)}.")
    compileall.compile_dir(Path(budgetlab.__file__).parent, quiet=1)  # as installing it does
    for subject in asked.subjects or SUBJECTS:
        print(f"\n## {subject}\n")
        began, lines = time.perf_counter(), []
        for line in import_module(f"benchmarks.{subject}").table():
            print(line, flush=True)
            lines.append(str(line))
        print(f"{subject} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
        if asked.write:
            _write(subject, "\n".join(lines))


if __name__ == "__main__":
    main()
