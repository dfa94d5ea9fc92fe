"""The list of API keys. A slip in it must never make a key that its writer did not mean."""

import re

from unsalt_service.settings.values import unbracketed, unquoted

SHORTEST_SPACED_KEY = 16  # anything shorter between spaces may be a word of a remark

_QUOTES = "\"'`\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb"
_PLACEHOLDER = re.compile(
    r"\$[A-Z_][A-Z_0-9]*|\$[{(].*|\{\{.*|<.*>|%\w+%|(?i:none|null|nil|undefined|true|false|off|no)"
)


def parse(text: str) -> list[str]:
    """Commas or lines separate keys. Quotes, a list's brackets and comments are dropped.

    An error says which key is at fault, and never shows it.
    """
    keys: list[str] = []
    for entry in re.split(r"[,\r\n]", unbracketed(text)):
        words = unquoted(entry).split()
        for key in map(unquoted, words):
            if fault := _fault(key, spaced=len(words) > 1):
                raise ValueError(f"key {len(keys) + 1} {fault}")
            keys.append(key)
    if not keys:
        raise ValueError("it holds no key; unset it to run without keys")
    return keys


def _fault(key: str, spaced: bool) -> str | None:
    if key.startswith("#"):
        return "starts with #, so it may be a comment"
    if spaced and len(key) < SHORTEST_SPACED_KEY:
        return "has a space in it; separate keys with commas"
    if not key or key.strip(_QUOTES + "\\") != key:
        return "has a stray quote or backslash"
    if not key.isprintable():
        return "has an invisible character"
    if _PLACEHOLDER.fullmatch(key):
        return "looks like a placeholder, which anyone could guess; unset it to run without keys"
    return None
