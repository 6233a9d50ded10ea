"""Detection of a text file's encoding.

The evidence is taken in this order: a byte-order mark, the zero bytes of UTF-16, and whether the whole file is
valid UTF-8. A file that is none of these is in a legacy code page, which can only be guessed.
"""

import codecs
import re
from typing import BinaryIO, NamedTuple

_HEAD_BYTES = 4096  # Enough to count the zero bytes of UTF-16.
_BLOCK_BYTES = 1 << 20  # A large file is tested in blocks, so that it is never in memory as a whole.
_MAX_DETECTOR_BYTES = 65536  # More text only makes the detector of code pages slower.

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# In UTF-16 every second byte of ASCII text is zero. These shares are of all bytes, and leave room for other letters.
_MIN_ZERO_HIGH_BYTES = 1 / 4
_MAX_ZERO_LOW_BYTES = 1 / 20

_ALPHABET_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256"]  # Cyrillic, Greek, Hebrew and Arabic
_DOUBLE_BYTE_CODE_PAGES = ["cp932", "gb18030", "cp949", "cp950"]  # Japanese, Chinese and Korean

# The alphabets keep their small letters in the top eighth of the bytes, where double-byte text seldom goes.
# Text is alphabetic if more than this share of its non-ASCII bytes are there.
_ALPHABETIC_SHARE = 0.6
_TOP_EIGHTH_BYTE = re.compile(rb"[\xe0-\xff]")
_NON_ASCII_BYTE = re.compile(rb"[\x80-\xff]")

_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{4}")  # "Расход" in cp1251
_LONE_UTF8_LETTER = re.compile(rb"(?<![\x80-\xff])[\xc2\xc3][\x80-\xbf](?![\x80-\xff])")  # the é of "Débit" in UTF-8
_TWO_LEGACY_LETTERS = re.compile(rb"[\xc0-\xff]{2}")  # the öß of "Größe" in cp1252, which UTF-8 cannot hold
_SIGN_OF_CP850 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|\xf8[CF]\b")  # a byte that cp1252 lacks, or "°C" in cp850

# A UTF-8 file to which an older program has added lines has the encoding "utf-8 and cp1252".
_MIXED_SUFFIX = " and cp1252"
_MIXED_ERROR_HANDLER = "recon-cp1252"


class DetectedEncoding(NamedTuple):
    """The encoding of a file, as far as it can be told."""

    name: str  # for messages, and for `codec_of`
    is_guess: bool


class TextCodec(NamedTuple):
    """The arguments with which Python decodes a text, in the order that `bytes.decode` takes them."""

    encoding: str
    errors: str  # the name of the handler of bytes that are not valid


def detect_encoding(file: BinaryIO) -> DetectedEncoding:
    """Find the encoding of a text file.

    Parameters
    ----------
    file : binary file
        It is read from its start, and is left at any position.

    Returns
    -------
    DetectedEncoding
        A legacy code page is always a guess.
    """
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return DetectedEncoding(encoding, is_guess=False)

    utf16 = _detect_unmarked_utf16(head)
    if utf16 is not None:
        return DetectedEncoding(utf16, is_guess=False)

    block = _find_block_that_is_not_utf8(file)
    if block is None:
        return DetectedEncoding("utf-8", is_guess=False)
    return DetectedEncoding(_guess_code_page(block), is_guess=True)


def codec_of(encoding: str) -> TextCodec:
    """Return Python's codec for an encoding that was detected, or that the user named."""
    if encoding.endswith(_MIXED_SUFFIX):
        return TextCodec(encoding.removesuffix(_MIXED_SUFFIX), errors=_MIXED_ERROR_HANDLER)
    return TextCodec(encoding, errors="strict")


def _detect_unmarked_utf16(head: bytes) -> str | None:
    """Return the kind of UTF-16 that the zero bytes show, or None if they show none."""
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    many_on_one_side = max(even_zeros, odd_zeros) > _MIN_ZERO_HIGH_BYTES * len(head)
    few_on_the_other = min(even_zeros, odd_zeros) < _MAX_ZERO_LOW_BYTES * len(head)
    if not (many_on_one_side and few_on_the_other):
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _find_block_that_is_not_utf8(file: BinaryIO) -> bytes | None:
    """Return the first block of the file that is not valid UTF-8, or None if all are."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    while block := file.read(_BLOCK_BYTES):
        try:
            decoder.decode(block, final=len(block) < _BLOCK_BYTES)
        except UnicodeDecodeError:
            return block
    return None


def _guess_code_page(block: bytes) -> str:
    """Return the likeliest encoding of text that is not valid UTF-8."""
    if _LONE_UTF8_LETTER.search(block) and not _TWO_LEGACY_LETTERS.search(block):
        return f"utf-8{_MIXED_SUFFIX}"
    # Detectors go wrong on a few accents among digits, so they are asked only about whole foreign words.
    if _FOREIGN_WORD.search(block):
        code_page = _guess_non_latin_code_page(block)
        if code_page is not None:
            return code_page
    return "cp850" if _SIGN_OF_CP850.search(block) else "cp1252"


def _guess_non_latin_code_page(block: bytes) -> str | None:
    """Ask a statistical detector about the lines that are not ASCII. Return None if no code page fits."""
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in block.splitlines() if not line.isascii())
    is_alphabetic = len(_TOP_EIGHTH_BYTE.findall(words)) > _ALPHABETIC_SHARE * len(_NON_ASCII_BYTE.findall(words))
    candidates = list(_ALPHABET_CODE_PAGES)
    if not is_alphabetic:
        candidates += _DOUBLE_BYTE_CODE_PAGES
    best = from_bytes(words[:_MAX_DETECTOR_BYTES], cp_isolation=candidates).best()
    return best.encoding if best else None


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Return the invalid bytes as cp1252 text, and the position after them, as `codecs` asks of an error handler."""
    assert isinstance(error, UnicodeDecodeError)
    invalid = error.object[error.start : error.end]
    return invalid.decode("cp1252", "replace"), error.end


codecs.register_error(_MIXED_ERROR_HANDLER, _decode_as_cp1252)
