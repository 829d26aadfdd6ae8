"""From a text file's bytes to its characters: gzip, byte-order marks and code pages."""

import codecs
import gzip
import io
import re
from collections.abc import Collection
from pathlib import Path

from drao_common.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp874",
    "cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850",
)  # fmt: skip
# What text in another code page looks like when it is read as Western European.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[A-Za-z][¡-¬¯±³¶¸¹¼-¿×÷ƒ†‡ˆ‰‹›˜Ÿ„‚][A-Za-z]|[a-z][ŸŠŽ]")
_SAMPLE_BYTES = 2**16


def open_bytes(path: Path) -> io.BufferedIOBase:
    """The file's content, unpacked if it is gzip, whatever its name."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if packed else path.open("rb")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def guess_code_page(path: Path, wanted: Collection[str]) -> tuple[str, bool]:
    """The code page of a file that is not UTF-8, and whether its column names confirm it."""
    lines: dict[bytes, None] = {}
    size = 0
    with open_bytes(path) as file:
        while size < _SAMPLE_BYTES and (block := file.read(_SAMPLE_BYTES) + file.readline()):
            if not block.isascii():
                fresh = [line for line in block.splitlines() if not line.isascii()]
                lines.update(dict.fromkeys(fresh))
                size += sum(map(len, fresh))
    sample = b"\n".join(lines)
    readings = {page: text for page in _CODE_PAGES if (text := _decoded(sample, page))}
    if not readings or 4 * sum(bool(_decoded(line, "utf-8")) for line in lines) >= len(lines):
        raise InputError(
            f"{path.name!r} mixes UTF-8 with another encoding, or is damaged. "
            "Save it as UTF-8, or name its encoding with --encoding."
        )
    names = [name.casefold() for name in wanted if not name.isascii()]
    confirmed = {
        page: text
        for page, text in readings.items()
        if names and all(name in text.casefold() for name in names)
    }
    readings = confirmed or readings
    if len(set(readings.values())) == 1:
        return next(iter(readings)), bool(confirmed)
    if "cp1252" in readings and not _NOT_WESTERN.search(readings["cp1252"]):
        return "cp1252", False

    from charset_normalizer import from_bytes

    words = b" ".join(dict.fromkeys(re.findall(rb"[^,;\t\n\"]*[\x80-\xff][^,;\t\n\"]*", sample)))
    best = from_bytes(words, cp_isolation=list(readings)).best()
    return best.encoding if best else next(iter(readings)), False


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return ""
