import argparse

from benchmarks.verdicts import table

parser = argparse.ArgumentParser(description="Run some cases of the standing trial.")
parser.add_argument("words", nargs="*", help="from a case's name or its module's")
parser.add_argument("--runs", type=int, help="of each case, in place of its own number")
asked = parser.parse_args()
for line in table(asked.words, asked.runs):
    print(line, flush=True)
