"""CHECKSUM and DATASUM, by appendix J of the FITS standard. astropy sums only what is in memory."""

import numpy as np

from unsalt_service.files.fits.headers import Header

ONES = 2**32 - 1
PUNCTUATION = b":;<=>?@[\\]^_`"


class Sum:
    """The ones' complement sum of 32-bit words, over pieces of any length."""

    def __init__(self) -> None:
        self._total, self._rest = 0, b""

    def add(self, piece: bytes) -> "Sum":
        piece = self._rest + piece
        words = np.frombuffer(piece, ">u4", len(piece) // 4)
        self._total += int(words.sum(dtype=np.uint64))
        self._rest = piece[words.nbytes :]
        return self

    def __int__(self) -> int:
        total = self._total + int.from_bytes(self._rest.ljust(4, b"\0"))
        return total and (total - 1) % ONES + 1


def renew(header: Header, data: Sum) -> None:
    """Only those that are there."""
    if "DATASUM" in header:
        header.update(DATASUM=str(int(data)))
    if "CHECKSUM" in header:
        header.update(CHECKSUM="0" * 16)
        whole = Sum().add(bytes(header)).add(int(data).to_bytes(4))
        header.update(CHECKSUM=_spelled(ONES - int(whole)))


def _spelled(number: int) -> str:
    columns = []
    for byte in number.to_bytes(4):
        codes = [ord("0") + byte // 4] * 4
        codes[0] += byte % 4
        for n in (0, 2):
            while codes[n] in PUNCTUATION or codes[n + 1] in PUNCTUATION:
                codes[n], codes[n + 1] = codes[n] + 1, codes[n + 1] - 1
        columns.append(codes)
    text = bytes(code for row in zip(*columns, strict=True) for code in row).decode()
    return text[-1] + text[:-1]
