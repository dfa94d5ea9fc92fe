"""Numbers and words as people type them. What could mean two things is refused."""

import os
import re
from collections.abc import Mapping
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

BYTES = {"b": 1, "byte": 1, "bytes": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1000), ("b", 1000), ("i", 1024), ("ib", 1024))
}
SECONDS = {
    unit: Decimal(seconds)
    for units, seconds in (
        ("ms", "0.001"),
        ("s sec secs second seconds", "1"),
        ("m min mins minute minutes", "60"),
        ("h hour hours", "3600"),
        ("d day days", "86400"),
    )
    for unit in units.split()
}

_GROUPED = r"[1-9]\d{0,2}(?:[,'\s]\d{3})+"
_NUMBER = re.compile(rf"((?:{_GROUPED}|\d+)(?:\.\d+)?(?:e[-+]?\d\d?)?)\s*([a-z]*)")


def unquoted(text: str) -> str:
    """Docker's `--env-file` and Compose's lists pass a value's quotes on."""
    text = text.strip()
    return text[1:-1].strip() if re.fullmatch(r"""'[^']*'|"[^"]*\"""", text) else text


def uncommented(text: str) -> str:
    """They pass a comment on too. As in a shell, one starts at a `#` after a space."""
    return re.sub(r"\s#.*", "", text)


def unbracketed(text: str) -> str:
    """A list's items, which may be written as JSON."""
    text = unquoted(uncommented(text))
    return text[1:-1] if text.startswith("[") and text.endswith("]") else text


def word(value: object) -> object:
    return unquoted(uncommented(value)).lower() if isinstance(value, str) else value


def folder(value: object) -> object:
    """Only a shell expands `~` and `$HOME`, and not inside quotes."""
    if not isinstance(value, str | Path):
        return value
    path = os.path.expanduser(os.path.expandvars(unquoted(str(value))))
    if path.startswith(("~", "$")) or not path:
        raise ValueError("it is blank, or starts with an unknown user or variable")
    return path


def _number(units: Mapping[str, int | Decimal], example: str, whole: bool, value: object) -> object:
    if not isinstance(text := word(value), str):
        return value
    if whole and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise ValueError("its point could mark thousands or decimals; leave it out")
    found = _NUMBER.fullmatch(text)
    if found and (not found[2] or found[2] in units):
        number = Decimal(re.sub(r"[,'\s]", "", found[1])) * units.get(found[2], 1)
        return int(number) if whole and found[2] else number
    try:
        return Decimal(text)
    except ArithmeticError:
        raise ValueError(f"it must be a number, such as {example}") from None


AS_WORD = BeforeValidator(word)
AS_COUNT = BeforeValidator(partial(_number, {}, "8000 or 10,000", True))

Count = Annotated[int, Field(gt=0), AS_COUNT]
Bytes = Annotated[
    int, Field(gt=0), BeforeValidator(partial(_number, BYTES, "500MB or 1.5 GiB", True))
]
Seconds = Annotated[
    float,
    Field(gt=0, allow_inf_nan=False),
    BeforeValidator(partial(_number, SECONDS, "0.5, 30s or 6h", False)),
]
