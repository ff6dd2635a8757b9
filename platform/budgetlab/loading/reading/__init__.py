"""The one path by which every input is read: any format and dialect in, one typed table out."""

from budgetlab.loading.reading.headers import normalise
from budgetlab.loading.reading.sources import Source, expand
from budgetlab.loading.reading.table import InputFile, Staged, read_table

__all__ = ["InputFile", "Source", "Staged", "expand", "normalise", "read_table"]
