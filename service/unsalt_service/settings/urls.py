"""Where browsers find the service, and from where they may call it."""

import re

from unsalt_service.settings.values import unbracketed, uncommented, unquoted

DEFAULT_PORTS = {"http": ":80", "https": ":443"}

_ORIGIN = re.compile(r"([a-z][a-z0-9+.-]*)://([a-z0-9_.-]+|\[[0-9a-f:]+\])(:\d{1,5})?/?")


def root_path(value: object) -> object:
    """With a slash before it, and none after."""
    if not isinstance(value, str):
        return value
    names = unquoted(uncommented(value)).strip("/")
    if names and not all(
        re.fullmatch(r"(?!\.+$)[\w.~@+-]+", n, re.ASCII) for n in names.split("/")
    ):
        raise ValueError("it must be a path alone, such as /unsalt")
    return names and f"/{names}"


def origins(value: object) -> object:
    """As a browser writes them in `Origin`, since they are compared letter by letter."""
    if not isinstance(value, str):
        return value
    return tuple(map(_origin, re.findall(r"""[^\s,"']+""", unbracketed(value).lower())))


def _origin(text: str) -> str:
    if text == "*":
        return text
    if not (found := _ORIGIN.fullmatch(text)):
        raise ValueError("each must be * or a scheme and a host, such as https://app.example.org")
    scheme, host, port = found.groups("")
    return f"{scheme}://{host}{'' if port == DEFAULT_PORTS.get(scheme) else port}"
