"""CSV and its relatives. Regular files take Arrow's reader; ragged ones are read line by line."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from budgetlab.errors import BudgetlabError
from budgetlab.formatting import counted, quoted
from budgetlab.inputs.reading import limits
from budgetlab.inputs.reading.cells import Cells, anywhere, may_hold
from budgetlab.inputs.reading.decoding import Text
from budgetlab.inputs.reading.headers import Headers

_DELIMITERS = (",", "\t", ";", "|")
_BATCH_ROWS = 50_000


def _before_header(record: list[str], header: list[str]) -> list[str] | None:
    """An export with no final line break runs into the header of one that is joined on."""
    own, rest = record[: len(header)], record[len(header) :]
    if rest != header[1:] or not own[-1].endswith(header[0]):
        return None
    return [*own[:-1], own[-1].removesuffix(header[0])]


@dataclass(frozen=True)
class _Dialect:
    name: str
    path: Path
    delimiter: str
    titles: int  # lines above the header

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """The header and each record below it, with the line on which it starts."""
        csv.field_size_limit(max(csv.field_size_limit(), limits.FIELD_BYTES))
        with self.path.open(encoding="utf-8", newline="") as file:
            lines = islice(file, self.titles, None)
            # Padding may follow a closing quote only at the end of a line.
            trimmed = (
                re.sub(r'(?<=") +(?=[\r\n]*$)', "", line) if '" ' in line else line
                for line in lines
            )
            reader = csv.reader(
                trimmed, delimiter=self.delimiter, skipinitialspace=True, strict=True
            )
            line, header = self.titles + 1, None
            try:
                for record in reader:
                    header = header or record
                    if len(record) > len(header) and (last := _before_header(record, header)):
                        yield line, last
                        record = header
                    yield line, record
                    line = self.titles + reader.line_num + 1
            except csv.Error as error:
                place = f"{self.name}, line {line}"
                if "field limit" in str(error):
                    what = "a field (or an unclosed quote)"
                    raise limits.past_limit(place, what, limits.FIELD_BYTES, "bytes") from None
                raise BudgetlabError(
                    f"{place}: a quotation mark is not closed, or text follows it.\n"
                    'Put the whole field in quotes, and write a quote inside it as "".'
                ) from None


def _find_header(name: str, text: Text, headers: Headers) -> _Dialect:
    """The delimiter and the first line that together name the most columns."""
    delimiters = [headers.options.delimiter] if headers.options.delimiter else _DELIMITERS
    best, best_score, json_at = None, (False, -1, 0), 0
    with text.path.open(encoding="utf-8", newline="") as file:
        for number, line in enumerate(islice(file, limits.TITLE_LINES + 1)):
            for delimiter in delimiters if line.strip() else ():
                if best is None:
                    limits.require_few_columns(
                        f"{name}, line {number + 1}", line.count(delimiter) + 1
                    )
                cut = line[:100_000].rstrip("\r\n")
                record = next(csv.reader([cut], delimiter=delimiter, skipinitialspace=True))
                score = (*headers.score(record[: limits.COLUMNS]), len(record))
                score = (False, 0, 0) if re.match(r'\s*\[?\{\s*"', line) else score
                if score[:2] > best_score[:2] or (
                    best and best.titles == number and score > best_score
                ):
                    best, best_score = _Dialect(name, text.path, delimiter, number), score
            if best_score[0]:
                break
            if re.match(r'\s*(\[?\s*\{\s*"|[\[{]\s*$)', line) and number:
                json_at = json_at or number + 1
        if json_at and not best_score[0]:
            raise BudgetlabError(
                f"{name}: JSON starts on line {json_at}, below other text.\n"
                "Remove the comments or the code fence around it."
            )
        for line in () if best_score[0] else islice(file, limits.SEARCHED_LINES):
            if any(headers.is_header(line[:10_000].split(each)) for each in delimiters):
                raise limits.too_many_titles(name)
    if best is None:
        raise BudgetlabError(f"{name} is empty.\nGive a file with a header and rows.")
    return best


def _read_regular(dialect: _Dialect, width: int, has_quotes: bool) -> pa.Table | None:
    names = [str(place) for place in range(width)]
    try:
        with pa.OSFile(str(dialect.path)) as file:
            table = pyarrow.csv.read_csv(
                file,
                pyarrow.csv.ReadOptions(
                    skip_rows=dialect.titles + 1, column_names=names, block_size=limits.LINE_BYTES
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=dialect.delimiter,
                    newlines_in_values=has_quotes,  # or a block could end inside a field
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
    except pa.ArrowInvalid:
        return None
    # Arrow lets a stray quote swallow the rows below it, and misses a quote after a space.
    some = (column for column in table.columns if may_hold(column, b'\r\n"'))
    doubtful = (pc.match_substring_regex(column, '[\r\n]|^ +"') for column in some)
    return None if has_quotes and any(map(anywhere, doubtful)) else table


def _read_ragged(dialect: _Dialect, width: int) -> pa.Table:
    """A short record is padded with NULL."""
    schema = pa.schema([(str(place), pa.string()) for place in range(width)])
    records, batches = islice(dialect.records(), 1, None), []
    while batch := list(islice(records, max(_BATCH_ROWS // width, 100))):
        for line, record in batch:
            if len(record) > width and any(cell.strip() for cell in record[width:]):
                raise BudgetlabError(
                    f"{dialect.name}, line {line}: {len(record)} fields, but the header has "
                    f"{width}.\n"
                    f"Put quotes around any value that holds {quoted(dialect.delimiter)}."
                )
        padded = [record[:width] + [None] * (width - len(record)) for _, record in batch]
        batches.append(pa.record_batch(list(zip(*padded, strict=True)), schema=schema))
    return pa.Table.from_batches(batches, schema)


def read_delimited(name: str, text: Text, headers: Headers) -> Cells:
    dialect = _find_header(name, text, headers)
    header = next(dialect.records())[1]
    limits.require_few_columns(name, len(header))
    headers.match(name, header)
    one_line = not any("\n" in cell or "\r" in cell for cell in header)
    regular = _read_regular(dialect, len(header), text.has_quotes) if one_line else None
    table = _read_ragged(dialect, len(header)) if regular is None else regular

    def place(row: int) -> str:
        lines = (line for line, _ in dialect.records())
        return f"{name}, line {next(islice(lines, row + 1, None))}"

    def in_quotes() -> set[str]:
        fields = (
            re.findall(r'"((?:[^"]|"")*+)"', text.path.read_bytes().decode())
            if text.has_quotes
            else []
        )
        return {field.replace('""', '"') for field in fields if field != field.strip()}

    cells = Cells(
        name, header, table.columns, place, True, dialect.delimiter, in_quotes, text.notes
    )
    if dialect.titles:
        cells.titles = dialect.titles
        cells.notes.append(f"{name}: skipped {counted(dialect.titles, 'line')} above the header.")
    if dialect.delimiter not in (",", "\t", headers.options.delimiter):
        cells.notes.append(f"{name}: fields are separated by {quoted(dialect.delimiter)}.")
    return cells
