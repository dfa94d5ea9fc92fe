"""The variables that are meant for this service: the process's, over those of a `.env` file."""

import codecs
import io
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from difflib import SequenceMatcher, get_close_matches
from pathlib import Path

from dotenv.parser import parse_stream

from unsalt_service.problems import PREFIX, variable
from unsalt_service.text import printable

ENV_FILE = Path(".env")
KEYS = variable("api_keys")
FOR_TESTS = variable("test_data")
MISTYPED = 0.83  # difflib's ratio: UNSLAT and UNSAT reach it, and SALT does not

# Kubernetes and Docker's links give a container these for each service beside it.
LINK_VALUE = re.compile(r"(tcp|udp|sctp)://.*")
_LINK_NAME = re.compile(r".*_(SERVICE_(HOST|PORT)|PORT_\d+_(TCP|UDP|SCTP))(_.*)?")
_GUARDING = re.compile("(?!.*(REDIS|BROKER)).*(KEY|TOKEN|SECRET|PASS|AUTH)")


class BadSetting(Exception):
    def __init__(self, name: str, reason: object, *, typed: bool = False) -> None:
        """`name` is a field of the settings, or with `typed` whatever the user wrote."""
        super().__init__(printable(f"{name if typed else variable(name)}: {reason}"))


@dataclass
class Environment:
    """`values` are by field. The rest is for the log, which cannot be set up without them."""

    values: dict[str, str] = field(default_factory=dict)
    file: Path | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, fields: Collection[str]) -> "Environment":
        """Raises `BadSetting` if a variable that was meant to set keys would leave it open."""
        found, known = cls(), {variable(name): name for name in fields}
        variables = found._from_file() | _ours(os.environ)
        found.values = {known[name]: value for name, value in variables.items() if name in known}
        for name in sorted(variables.keys() - known.keys() - {FOR_TESTS}):
            guards = _is_meant_for_keys(name)
            nearest = KEYS if guards else PREFIX + _nearest(name, known, 0)[0]
            advice = f"there is no such setting; the nearest is {nearest}"
            if guards and KEYS not in variables:
                raise BadSetting(name, advice, typed=True)
            found.warnings.append(f"{name} is ignored: {advice}")
        return found

    def _from_file(self) -> dict[str, str]:
        try:
            if not ENV_FILE.exists() or ENV_FILE.is_dir():  # virtual environments get this name
                return {}
            data = ENV_FILE.read_bytes()
        except OSError as error:
            self.warnings.append(f"{ENV_FILE} is not read: {error.strerror}")
            return {}
        self.file = ENV_FILE.absolute()
        return _ours(_assignments(_decoded(data)))


def _ours(variables: Mapping[str, str]) -> dict[str, str]:
    return {
        name.upper(): value
        for name, value in variables.items()
        if value
        and _is_ours(name.upper())
        and not (LINK_VALUE.fullmatch(value) or _LINK_NAME.fullmatch(name))
    }


def _is_ours(name: str) -> bool:
    ours, first = PREFIX.rstrip("_"), re.split("[-_.]", name.strip())[0]
    return first.startswith(ours) or SequenceMatcher(None, first, ours).ratio() >= MISTYPED


def _is_meant_for_keys(name: str) -> bool:
    return bool(_GUARDING.match(name) or _nearest(name, [KEYS], MISTYPED))


def _nearest(name: str, known: Collection[str], least: float) -> list[str]:
    """The prefix is left out, as it would make all names look alike."""
    ends = [each.removeprefix(PREFIX) for each in known]
    return get_close_matches(name.removeprefix(PREFIX), ends, 1, least)


def _decoded(data: bytes) -> str:
    """PowerShell writes UTF-16. Bytes that are not text matter only in a line of ours."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data:
        raise BadSetting(str(ENV_FILE), "it is not text; save it as UTF-8", typed=True)
    return data.decode(errors="replace").replace("\ufeff", "")


def _assignments(text: str) -> dict[str, str]:
    """The file may serve other programs too, so their lines are not judged. Nothing is expanded."""
    found: dict[str, str] = {}
    for name, value, (source, first_line), _ in parse_stream(io.StringIO(text, newline=None)):
        if name and value is not None and _is_ours(name.upper()) and "\ufffd" not in name + value:
            if value:  # in the same bytes as from a shell, whatever the locale
                found[name] = os.fsdecode(value.encode())
            continue
        for number, line in enumerate(source.split("\n"), first_line):
            if re.match(rf"[^#=]*{PREFIX}", line, re.IGNORECASE):
                reason = "write it as NAME=value, in UTF-8, and close every quote up to there"
                raise BadSetting(f"in {ENV_FILE}, line {number}", reason, typed=True)
    return found
