"""From bytes as they were saved to a file of plain UTF-8."""

import codecs
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from budgetlab.errors import BudgetlabError
from budgetlab.inputs.reading import limits

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NON_LATIN = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
_CHUNK = 1 << 20


@dataclass(frozen=True)
class Text:
    path: Path
    has_quotes: bool
    is_json: bool
    notes: list[str]


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        head = file.read(4)
    codec = next((name for mark, name in _COMPRESSIONS.items() if head.startswith(mark)), None)
    with pa.input_stream(str(path), compression=codec) as stream:
        while chunk := stream.read(_CHUNK):
            yield chunk


def marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > max(len(head[:4096]) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(name: str, path: Path, line: int) -> str:
    """Western text has an accent here and there; other scripts have whole words of high bytes."""
    sample = b""
    for chunk in _chunks(path):
        sample += (
            b""
            if chunk.isascii()
            else b" ".join(re.findall(rb"[ -~]{0,20}+[\x80-\xff][ -\xff]*", chunk))
        )
        if len(sample) > 1 << 16:
            break
    high = len(re.findall(rb"[\x80-\xff]", sample))
    if 2 * len(re.sub("[\0-\x7f]", "", sample.decode("utf-8", "ignore")).encode()) > high:
        raise _undecodable(name, line, "UTF-8, though the rest of the file is")
    if 2 * len(b"".join(re.findall(rb"[\x80-\xff]{3,}", sample))) <= high:
        return "cp1252"
    from charset_normalizer import from_bytes

    guesses = list(from_bytes(sample, cp_isolation=_NON_LATIN))
    close = [
        g.encoding
        for g in guesses
        if g.chaos < guesses[0].chaos + 0.05 and g.coherence > guesses[0].coherence - 0.1
    ]
    if len(close) != 1:
        could_be = f"; it could be {' or '.join(close)}" if close else ""
        raise _undecodable(name, line, f"UTF-8, and its code page is not clear{could_be}")
    return close[0]


def _undecodable(name: str, line: int, encoding: str) -> BudgetlabError:
    return BudgetlabError(
        f"{name}, line {line}: the text is not {encoding}.\n"
        "Save the file as UTF-8, or name its encoding, as in --encoding cp1250."
    )


class _WrongEncodingError(Exception):
    """Its argument is the line."""


class _InnerMarkError(Exception):
    """The file holds a byte order mark, so it cannot be read where it lies."""


def _unmarked(chunk: bytes, opening: bytes) -> bytes:
    """Joined exports keep their marks, and one with no final newline runs into the next."""
    if codecs.BOM_UTF8 not in chunk:
        return chunk
    glued = rb"(?<=[^\r\n])" + codecs.BOM_UTF8 + rb"(?=" + re.escape(opening) + rb")"
    return re.sub(glued, b"\n", chunk).replace(codecs.BOM_UTF8, b"")


def _line_at(path: Path, encoding: str, chunks: int, rest: bytes) -> int:
    earlier = (chunk for _, chunk in zip(range(chunks), _chunks(path), strict=False))
    texts = codecs.iterdecode(earlier, encoding, "ignore")
    return 1 + sum(text.count("\n") for text in texts) + rest.count(b"\n")


def _scan(name: str, path: Path, encoding: str, copy: Path | None, is_json: bool) -> bool:
    """Check the text and its line lengths, write it to `copy`, and say whether it has quotes."""
    decoder = codecs.getincrementaldecoder(encoding)()
    has_quotes, open_line, number, opening, pending = False, 0, 0, b"", b""
    with ExitStack() as stack:
        out = stack.enter_context(copy.open("wb")) if copy else None
        try:
            for number, chunk in enumerate(_chunks(path)):
                as_it_is = b"\0" in chunk or (chunk.isascii() and not decoder.getstate()[0])
                if encoding != "utf-8" or not as_it_is:
                    chunk = decoder.decode(chunk).encode()
                    if not out and codecs.BOM_UTF8 in chunk:
                        raise _InnerMarkError
                opening = opening or chunk.lstrip(codecs.BOM_UTF8)[:6]
                if b"\0" in chunk:
                    line = _line_at(path, encoding, number, chunk[: chunk.index(0)])
                    raise BudgetlabError(
                        f"{name}, line {line}: a zero byte; this is not text, or it is damaged.\n"
                        "Give a CSV, TSV, JSON, Parquet or xlsx file."
                    )
                end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
                first = re.search(b"[\r\n]", chunk) if end >= 0 else None
                open_line += first.start() if first else len(chunk)
                if open_line > limits.LINE_BYTES and not is_json:
                    place = f"{name}, line {_line_at(path, encoding, number, b'')}"
                    raise limits.past_limit(place, "the line", limits.LINE_BYTES, "bytes")
                open_line = len(chunk) - end - 1 if first else open_line
                has_quotes = has_quotes or b'"' in chunk
                if out:
                    chunk = chunk.replace(b"\r", b"\n") if is_json and b"\n" not in chunk else chunk
                    # Only whole lines are rewritten, so that a chunk's edge changes nothing.
                    whole = len(chunk) if is_json else end + 1
                    out.write(_unmarked(pending + chunk[:whole], opening) if whole else b"")
                    pending = chunk[whole:] if whole else pending + chunk
            decoder.decode(b"", final=True)
            if out:
                out.write(_unmarked(pending, opening))
        except UnicodeError as error:
            rest = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            raise _WrongEncodingError(_line_at(path, encoding, number, rest)) from None
    return has_quotes


def decode(name: str, path: Path, encoding: str | None, folder: Path) -> Text:
    """Plain UTF-8 is checked where it lies; anything else is rewritten into `folder`."""
    head = next(_chunks(path), b"")
    marked = marked_encoding(head)
    chosen = marked if head.startswith(tuple(_MARKS)) else encoding or marked
    opening = head[:4096].decode(chosen or "utf-8", "ignore")
    is_json = bool(re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', opening))
    with path.open("rb") as file:
        plain = file.read(4) == head[:4]
    # DuckDB, which reads JSON, ends lines only at LF, and reads patterns and codecs into a path.
    awkward = re.search(r"[*?\[]|\.(gz|zst)$", str(path.absolute())) or re.search(
        r"\r[^\n]", opening
    )
    in_place = plain and not (is_json and awkward)

    def attempt(trial: str) -> Text:
        copy = None if in_place and trial == "utf-8" else folder / "decoded"
        try:
            has_quotes = _scan(name, path, trial, copy, is_json)
        except _InnerMarkError:
            copy = folder / "decoded"
            has_quotes = _scan(name, path, trial, copy, is_json)
        inferred = not trial.startswith("utf-8") and trial != encoding
        hint = "" if marked else " If its letters look wrong, name another with --encoding."
        notes = [f"{name}: read as {trial}.{hint}"] if inferred else []
        return Text(copy or path.absolute(), has_quotes, is_json, notes)

    try:
        try:
            return attempt(chosen or "utf-8")
        except _WrongEncodingError as error:
            if chosen:
                raise
            chosen = _code_page(name, path, error.args[0])
            return attempt(chosen)
    except _WrongEncodingError as error:
        raise _undecodable(name, error.args[0], str(chosen)) from None
