"""Headers as lists of cards. astropy reads and formats a card, but would also mend its faults."""

import math
import re
import warnings
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from unsalt_service.problems import BadFile

warnings.filterwarnings("ignore", category=AstropyWarning)  # they are about the sender's file

CARD, BLOCK = 80, 2880
END = b"END".ljust(8)
DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
MOST_AXES = 32


class Header:
    def __init__(self, cards: list[bytes] | None = None, **values: Any) -> None:
        self.cards = list(cards or ())
        self._index()
        self.update(**values)

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def __bytes__(self) -> bytes:
        text = b"".join([*self.cards, END.ljust(CARD)])
        return text.ljust(padded(len(text)))

    def get(self, key: str, default: Any = None) -> Any:
        if key not in self:
            return default
        try:
            value = fits.Card.fromstring(self.cards[self._places[key]].decode("latin-1")).value
        except fits.VerifyError:
            return default
        return value if isinstance(value, str | int | float) else default

    def word(self, key: str) -> str:
        return str(self.get(key, "")).strip().upper()

    def count(self, key: str, default: int | None = None) -> int:
        value = self.get(key, default)
        if not isinstance(value, int) or value < 0:
            raise BadFile(f"the FITS file is damaged: {key} is missing, or is not a count")
        return value

    def shape(self, prefix: str = "") -> tuple[int, ...]:
        """In NumPy's order. The prefix Z asks for that of a compressed image."""
        if (axes := self.count(f"{prefix}NAXIS")) > MOST_AXES:
            raise BadFile(f"the FITS file declares {axes} axes")
        return tuple(self.count(f"{prefix}NAXIS{n}") for n in range(axes, 0, -1))

    def dtype(self, prefix: str = "") -> np.dtype[Any]:
        if (bits := self.get(f"{prefix}BITPIX")) not in DTYPES:
            raise BadFile(f"the FITS file is damaged: {prefix}BITPIX is {bits!r}")
        return np.dtype(DTYPES[bits])

    @property
    def data_bytes(self) -> int:
        if not (shape := self.shape()):
            return 0
        each = math.prod(shape[:-1] if self.get("GROUPS") is True and not shape[-1] else shape)
        return self.dtype().itemsize * self.count("GCOUNT", 1) * (self.count("PCOUNT", 0) + each)

    def update(self, **values: Any) -> None:
        """A card that is there keeps its place."""
        for key, value in values.items():
            card = fits.Card(key, value).image.encode()
            if key in self and key != "HISTORY":
                self.cards[self._places[key]] = card
            else:
                self._places[key] = len(self.cards)
                self.cards.append(card)

    def matching(self, pattern: str, wanted: bool = True) -> "Header":
        """A copy with the cards whose keywords match, or with all the others."""
        return Header([c for c in self.cards if bool(re.fullmatch(pattern, _key(c))) == wanted])

    def _index(self) -> None:
        self._places = {_key(card): n for n, card in reversed(list(enumerate(self.cards)))}


def cards_of(block: bytes) -> tuple[list[bytes], bool]:
    """And whether the header ends in this block."""
    cards = [block[start : start + CARD] for start in range(0, len(block), CARD)]
    end = next((n for n, card in enumerate(cards) if card.startswith(END)), None)
    return cards[:end], end is not None


def padded(nbytes: int) -> int:
    return nbytes + -nbytes % BLOCK


def _key(card: bytes) -> str:
    return card[:8].decode("latin-1").strip().upper()
