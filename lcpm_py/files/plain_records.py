"""The records of a block of text whose quotation marks all enclose cells.

Each kind of character is a string of bits, one for each byte, so that one operation treats 64
bytes (Langdale and Lemire 2019, The VLDB Journal 28, 941-960).
"""

import numpy as np


def plain_records(block: bytes, delimiter: str) -> np.ndarray | None:
    """The bytes, lines and fields of each whole record; `None` if any quote is in doubt."""
    text = np.frombuffer(block, np.uint8)
    quotes, breaks, delimiters = (_bits(text == ord(mark)) for mark in ('"', "\n", delimiter))
    quoted, content = _odd_so_far(quotes), ~(quotes | breaks | delimiters)
    opening, closing = quotes & quoted, quotes & ~quoted
    ends = _positions(breaks & ~quoted)
    if not len(ends) or (_following(content) & opening | _following(closing) & content).any():
        return None
    word, bit = ends >> 6, (ends & 63).astype(np.uint64)

    def per_record(bits: np.ndarray) -> np.ndarray:
        to_end_of_word = np.bitwise_count(bits).cumsum(dtype=np.intp).take(word)
        return np.diff(to_end_of_word - np.bitwise_count(bits.take(word) >> bit), prepend=0)

    lines, widths = np.ones_like(ends), per_record(delimiters & ~quoted) + 1
    if (breaks & quoted).any():
        lines += per_record(breaks & quoted)
        could_hide_rows = per_record(delimiters & quoted) >= widths - 1
        if (could_hide_rows & (lines > 1)).any():
            return None
    return np.array([np.diff(ends, prepend=-1), lines, widths])


def _bits(marked: np.ndarray) -> np.ndarray:
    packed = np.packbits(marked, bitorder="little")
    return np.append(packed, np.zeros(-len(packed) % 8, np.uint8)).view("<u8")


def _positions(bits: np.ndarray) -> np.ndarray:
    packed = bits.astype("<u8", copy=False).view(np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little").view(bool))


def _following(bits: np.ndarray) -> np.ndarray:
    """The bytes that come right after the marked ones."""
    shifted = bits << 1
    shifted[1:] |= bits[:-1] >> 63
    return shifted


def _odd_so_far(bits: np.ndarray) -> np.ndarray:
    """The bytes up to and including which an odd number are marked."""
    odd = bits.copy()
    for distance in (1, 2, 4, 8, 16, 32):
        odd ^= odd << distance
    odd[1:] ^= -np.bitwise_xor.accumulate(odd[:-1] >> 63)  # minus one is a word of ones
    return odd
