"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Escape what could steer a terminal or forge a line of a log."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
