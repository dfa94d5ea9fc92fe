"""What people type is understood or refused, and no slip leaves the server open."""

import logging
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

from unsalt_service.cli import app
from unsalt_service.settings import BadSetting, Settings, load, memory

GIB = 2**30
LONG = ["0123456789abcdef", "fedcba9876543210"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_STATE_HOME", raising=False)


@pytest.fixture
def given(monkeypatch):
    def loaded(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        return load()

    return loaded


@pytest.fixture
def start(monkeypatch, caplog):
    """Runs `unsalt serve` up to where it would listen, and gives its log as lines."""
    monkeypatch.setattr("unsalt_service.logs.configure", lambda _: None)
    monkeypatch.setattr("unsalt_service.api.server.uvicorn.run", lambda *_, **__: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def started(*arguments, **variables):
        with caplog.at_level(logging.INFO, "unsalt"):
            result = CliRunner().invoke(app, ["serve", *arguments], env=variables)
        assert result.exit_code == 0, result.output
        lines = (f"{r.levelname} {r.message} {getattr(r, 'fields', '')}" for r in caplog.records)
        return "\n".join(lines)

    return started


def keys(settings):
    return [key.get_secret_value() for key in settings.api_keys]


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("log_level", "INFO", "info"),
        ("log_level", "Warn", "warning"),
        ("log_format", '"JSON" # for Loki', "json"),
        ("backend", " CPU\r", "cpu"),
        ("host", "[::1]", "::1"),
        ("port", "'8080'", 8080),
        ("port", "tcp://10.0.0.1:9000", 8000),
        ("max_body_bytes", "1GB", 10**9),
        ("max_body_bytes", "1 GiB", GIB),
        ("max_body_bytes", "1.5gi", 3 * GIB // 2),
        ("max_body_bytes", "1,024 KiB", 2**20),
        ("max_frames", "10,000", 10_000),
        ("max_frames", "10 000", 10_000),
        ("max_frames", "10_000", 10_000),
        ("max_samples", "5e8", 500_000_000),
        ("timeout_seconds", ".5", 0.5),
        ("timeout_seconds", "250ms", 0.25),
        ("job_expiry_seconds", "7 days", 604_800),
    ],
)
def test_what_is_unambiguous_is_accepted(given, name, text, value):
    assert getattr(given(**{f"UNSALT_{name.upper()}": text}), name) == value
    assert getattr(Settings(), name) == value


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("MAX_FRAMES", "10.000", "thousands or decimals"),
        ("MAX_FRAMES", "2.5", "integer"),
        ("MAX_FRAMES", "1GB", "such as 8000"),
        ("TIMEOUT_SECONDS", "1,5", "such as 0.5"),
        ("TIMEOUT_SECONDS", "0,500", "such as 0.5"),
        ("MEMORY_BYTES", "lots", "such as 500MB"),
        ("MEMORY_BYTES", "-1", "greater than 0"),
        ("MEMORY_BYTES", "nan", "finite"),
        ("HOST", "0.0.0.0:8000", "alone"),
        ("JOB_FOLDER", "$NO_SUCH_VARIABLE/jobs", "unknown user or variable"),
    ],
)
def test_the_rest_is_refused(given, name, text, cause):
    with pytest.raises(BadSetting, match=f"UNSALT_{name}: .*{cause}"):
        given(**{f"UNSALT_{name}": text})


@pytest.mark.parametrize("text", ["~/jobs", "'~/jobs'", "$HOME/jobs", "${HOME}/jobs"])
def test_the_home_folder_is_expanded(given, tmp_path, text):
    assert given(XDG_STATE_HOME="~/state").job_folder == tmp_path / "state/unsalt/jobs"
    assert given(UNSALT_JOB_FOLDER=text).job_folder == tmp_path / "jobs"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("abc # prod key, and more", ["abc"]),
        ('"abc"', ["abc"]),
        ("'abc, d#f' # both", ["abc", "d#f"]),
        ('"abc","def"', ["abc", "def"]),
        ('["abc", "def"]', ["abc", "def"]),
        ("abc # one\r\n# retired\r\ndef,\r\n", ["abc", "def"]),
        ("a$b+/c=='d", ["a$b+/c=='d"]),
        (" ".join(LONG), LONG),
    ],
)
def test_keys_are_those_that_were_meant(given, text, expected):
    assert keys(given(UNSALT_API_KEYS=text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        *("# sesame", "sesame,#old", "sesame (prod)", "open sesame", "Bearer sesame", " # none"),
        *('"sesame', "\u201csesame\u201d", '\\"sesame\\"', "\ufeffsesame", '""', "[]", " "),
        *("$SESAME", "${sesame}", "$(cat sesame)", "{{sesame}}", "<sesame>", "None", "false"),
    ],
)
def test_a_doubtful_key_stops_start_up_and_is_not_shown(given, text):
    with pytest.raises(BadSetting, match="UNSALT_API_KEYS") as caught:
        given(UNSALT_API_KEYS=text)
    assert "sesame" not in str(caught.value).lower()


@pytest.mark.parametrize(
    "name",
    [
        *("UNSALT_API_KEY", "unsalt_apikeys", "UNSALT_TOKEN", "UNSALT_PASSWORD", "UNSALT_API_KYES"),
        *("UNSLAT_API_KEYS", "UNSALT-API-KEYS", "UNSALTAPI_KEYS", "UNSALT_API_KEYS "),
    ],
)
def test_a_misnamed_key_stops_start_up(given, name):
    with pytest.raises(BadSetting, match="the nearest is UNSALT_API_KEYS") as caught:
        given(**{name: "sesame"})
    assert "sesame" not in str(caught.value)
    assert keys(given(UNSALT_API_KEYS="abc")) == ["abc"]


@pytest.mark.parametrize(
    ("arguments", "variables", "line"),
    [
        ("", {}, "INFO API keys are off"),
        ("--host ::1", {}, "INFO API keys are off"),
        ("--host 0.0.0.0", {"UNSALT_API_KEYS": ""}, "WARNING API keys are off"),
        ("--host 0.0.0.0", {"UNSALT_API_KEYS": "a,b"}, "INFO API keys are on {'keys': 2}"),
        ("", {"UNSALT_MAX_FRAME": "1"}, "WARNING UNSALT_MAX_FRAME is ignored"),
        ("", {"UNSALT_API_URL": "a", "UNSALT_REDIS_PASSWORD": "b"}, "UNSALT_API_URL is ignored"),
        ("", {"UNSALT_LOGLEVEL": "debug"}, "the nearest is UNSALT_LOG_LEVEL"),
        ("", {"UNSALT_MEMORY_BYTES": "2GiB"}, "INFO limits {'memory_bytes': 2147483648, 'max_work"),
        ("", {"UNSALT_MEMORY_BYTES": "2G", "UNSALT_MAX_WORK_MEMORY_BYTES": "8G"}, "may be killed"),
    ],
)
def test_the_log_says_how_things_stand(start, arguments, variables, line):
    assert line in start(*arguments.split(), **variables)


def test_the_variables_of_others_draw_no_warning(start):
    assert "WARNING" not in start(
        UNSALT_PORT="tcp://10.0.0.1:8000",
        UNSALT_PORT_8000_TCP_ADDR="10.0.0.1",
        UNSALT_SERVICE_HOST="10.0.0.1",
        UNSALT_SERVICE_PORT_HTTP="8000",
        UNSALT_AUTH_PORT="tcp://10.0.0.2:80",
        SALT_API_KEY="other",
        UNSPLASH_API_KEY="other",
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_dot_env_file_is_read_under_the_environment(given, start, encoding):
    lines = [
        "export UNSALT_API_KEYS = 'a$b' # café",
        "not ours",
        "UNSALT_PORT=1",
        "UNSALT_WORKERS=3",
    ]
    Path(".env").write_bytes("\r\n".join([*lines, "# UNSALT_PORT=2"]).encode(encoding))
    settings = given(UNSALT_WORKERS="4", UNSALT_API_KEYS="", UNSALT_PORT="tcp://10.0.0.1:8000")
    assert (keys(settings), settings.port, settings.workers) == (["a$b"], 1, 4)
    assert f"INFO read {Path('.env').absolute()}" in start()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\nUNSALT_API_KEYS: sesame", "line 2"),
        (b"set UNSALT_API_KEYS=sesame", "line 1"),
        (b"UNSALT_API_KEYS='sesame", "line 1"),
        (b'A="open\nUNSALT_API_KEYS=sesame\nB=shut"', "line 2"),
        (b"UNSALT_API_KEYS=sesame\xe9", "UTF-8"),
        ("UNSALT_API_KEYS=sesame".encode("utf-16-le"), "UTF-8"),
        (b"UNSALT_API_KEY=sesame", "nearest is UNSALT_API_KEYS"),
        (b"UNSALT_API_KEYS=${SESAME}", "placeholder"),
    ],
)
def test_a_slip_in_a_dot_env_file_stops_start_up(data, cause):
    Path(".env").write_bytes(data)
    with pytest.raises(BadSetting, match=cause) as caught:
        load()
    assert "sesame" not in str(caught.value)


def test_a_virtual_environment_may_be_called_dot_env():
    Path(".env").mkdir()
    assert load() == Settings()


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("0::/", {"memory.max": GIB}, GIB),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.high": GIB, "memory.max": 2 * GIB}, GIB),
        ("4:memory:/docker/1f\n0::/", {"memory/memory.limit_in_bytes": GIB}, GIB),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}, 12 * GIB),
        ("0::/", {}, 12 * GIB),
    ],
)
def test_memory_is_the_containers_or_a_share_of_the_hosts(monkeypatch, groups, limits, expected):
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 2**22, "SC_PAGE_SIZE": 4096}.get)
    contents = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in {"proc/self/cgroup": groups, **contents}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    assert memory.available(Path()) == expected


@pytest.mark.parametrize("total", [GIB, 2 * 10**9, 64 * GIB])
def test_the_default_limits_fill_the_memory_and_no_more(monkeypatch, total):
    monkeypatch.setattr(memory, "available", lambda: total)
    limits = load()
    used = memory.PROCESS_BYTES + limits.max_work_memory_bytes + 2 * limits.max_upload_memory_bytes
    assert 0.99 * total < used <= total
    assert limits.max_body_bytes == min(GIB, limits.max_upload_memory_bytes)
