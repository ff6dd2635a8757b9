"""Run the named benchmarks, or all of them, and print Markdown tables."""

import sys
from importlib import import_module

SUBJECTS = (
    *("verdicts", "diagnoses", "online"),
    *("solver", "trials", "auctions", "draws", "database", "ingest", "live", "scale", "cluster"),
)

for subject in sys.argv[1:] or SUBJECTS:
    if subject not in SUBJECTS:
        sys.exit(f"Unknown benchmark {subject}. Choose from: {', '.join(SUBJECTS)}.")
    print(f"\n## {subject}\n")
    for line in import_module(f"benchmarks.{subject}").table():
        print(line, flush=True)
