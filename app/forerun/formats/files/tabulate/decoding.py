"""From bytes in any common encoding to blocks of whole lines."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

import charset_normalizer

from forerun.base.errors import InvalidError, TooLargeError, quote
from forerun.formats.files.tabulate.compression import head
from forerun.formats.limits import MAX_LINE_LENGTH

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Where the old Western code pages keep the degree sign, which is what most headers need them for.
_DEGREE_SIGNS = {b"\xb0": "cp1252", b"\xf8": "cp850", b"\xa1": "mac_roman", b"\x81\x8b": "cp932"}
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "koi8_r", "cp866"]
# The bytes from which an encoding is detected. It only bounds time.
_SAMPLE_BYTES = 20_000
# Another name of UTF-8, which here says that its faults are to be replaced.
_LENIENT_UTF8 = "utf8"


def find_encoding(file: IO[bytes], notes: list[str]) -> str:
    start = head(file, 4_096)
    if marked := next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None
    ):
        return marked
    for name, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > 0.7 * len(high) and start.count(0) < 0.6 * len(start):
            return name
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > 2 + len(start) / 100:
        raise InvalidError("The file is not text, xlsx or Parquet. Export it as CSV.")
    sample = _not_utf8(file)
    if not sample:
        return "utf-8"
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall(r"[\x80-\ufffc]", as_utf8)) >= as_utf8.count("\ufffd"):
        notes.append("The file is UTF-8 with some damaged characters, which were replaced.")
        return _LENIENT_UTF8
    encoding = _code_page(sample)
    example = sample.decode(encoding, "replace").partition("\n")[0]
    notes.append(
        f"The file is not UTF-8, and was read as {encoding}: {quote(example)}. Set `encoding` if "
        "that looks wrong."
    )
    return encoding


def _not_utf8(file: IO[bytes]) -> bytes:
    """The first cells that are not ASCII, one a line, if the file is not UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    while part := file.read(MAX_LINE_LENGTH):
        try:
            decoder.decode(part)
        except UnicodeDecodeError as error:
            cells = re.split(rb'[\r\n\t,;"]', error.object)
            return b"\n".join(dict.fromkeys(c for c in cells if not c.isascii()))[:_SAMPLE_BYTES]
    return b""


def _code_page(sample: bytes) -> str:
    # Western text has its accents one or two at a time, too few for statistics to tell its page.
    if re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}|\x81\x8e", sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_SCRIPTS, threshold=0.5)
        if found := best.best():
            return found.encoding
    for sign, name in _DEGREE_SIGNS.items():
        if re.search(rb"(?<![A-Za-z]{2})" + sign + rb"[CF](?![a-z])", sample):
            return name
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample) else "cp1252"


def text_blocks(file: IO[bytes], encoding: str) -> Iterator[str]:
    """Runs of whole lines, without the break between two runs. Every break is a line feed."""
    file.seek(0)
    errors = "replace" if encoding == _LENIENT_UTF8 else "strict"
    decoder, rest, line = codecs.getincrementaldecoder(encoding)(errors), "", 1
    while True:
        part = file.read(MAX_LINE_LENGTH)
        try:
            text = rest + decoder.decode(part, final=not part)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise InvalidError(
                f"Line {line} is not {encoding} text. Set `encoding`, or save the file as UTF-8."
            ) from error
        held = "\r" if part and text.endswith("\r") else ""
        text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n")
        # Marks of joined files, the DOS end of file, and the zeros of a card that lost its power.
        for stray in "\ufeff\x1a\0":
            text = text.replace(stray, "")
        if len(text) > MAX_LINE_LENGTH and not 0 <= text.find("\n") <= MAX_LINE_LENGTH:
            raise TooLargeError(f"Line {line} is longer than {MAX_LINE_LENGTH:,} characters.")
        if not part:
            if text:
                yield text.removesuffix("\n")
            return
        block, found, rest = text.rpartition("\n")
        rest += held
        if found:
            line += block.count("\n") + 1
            yield block
