"""Which encoding a text file has."""

import codecs
import re
from typing import BinaryIO

_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256"]
_DOUBLE_BYTE = ["cp932", "gb18030", "cp949", "cp950"]


# A UTF-8 file to which an older program has added lines.
_MIXED = " and cp1252"
_STRAY_BYTES = "recon-cp1252"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


def detect_encoding(file: BinaryIO) -> tuple[str, bool]:
    """The encoding, and whether it is only a guess."""
    file.seek(0)
    head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, False
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return ("utf-16-be" if even > odd else "utf-16-le"), False
    block = _first_block_not_utf8(file)
    return ("utf-8", False) if block is None else (_code_page(block), True)


def codec_of(encoding: str) -> tuple[str, str]:
    """Python's codec for a detected encoding, and its handler of errors."""
    return encoding.removesuffix(_MIXED), _STRAY_BYTES if encoding.endswith(_MIXED) else "strict"


def _first_block_not_utf8(file: BinaryIO) -> bytes | None:
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    while block := file.read(_BLOCK):
        try:
            decoder.decode(block, final=len(block) < _BLOCK)
        except UnicodeDecodeError:
            return block
    return None


def _code_page(block: bytes) -> str:
    if re.search(rb"(?<![\x80-\xff])[\xc2\xc3][\x80-\xbf](?![\x80-\xff])", block) and not re.search(
        rb"[\xc0-\xff]{2}", block
    ):
        return f"utf-8{_MIXED}"
    # Detectors go astray on a few accents among digits, so they are asked only about whole foreign words.
    if re.search(rb"[\x80-\xff]{4}", block):
        from charset_normalizer import from_bytes

        words = b"\n".join(line for line in block.splitlines() if not line.isascii())
        # These alphabets keep their small letters in the top eighth, where double-byte text seldom goes.
        alphabetic = len(re.findall(rb"[\xe0-\xff]", words)) > 0.6 * len(re.findall(rb"[\x80-\xff]", words))
        if best := from_bytes(words[:65536], cp_isolation=_ALPHABETS + _DOUBLE_BYTE * (not alphabetic)).best():
            return best.encoding
    return "cp850" if re.search(rb"[\x81\x8d\x8f\x90\x9d]|\xf8[CF]\b", block) else "cp1252"
