"""No input brings a 500, a crash or a hang."""

import gzip
import random
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

from tests.service.harness import Server
from tests.service.samples import SAMPLES


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """Low limits keep a mutated size from making real work."""
    with Server(tmp_path_factory.mktemp("strict"), max_samples=200_000, max_frames=50) as server:
        yield server


def mutated(data, generator):
    if data.startswith(b"\x1f\x8b") and generator.random() < 0.5:  # get past its checksum
        return gzip.compress(mutated(gzip.decompress(data), generator))
    data = bytearray(data)
    for _ in range(generator.choice([1, 1, 2, 6])):
        reach = generator.choice([64, 300, len(data)])
        at = generator.randrange(min(reach, len(data))) * generator.choice([1, 1, -1])
        if generator.random() < 0.9:
            data[at] = generator.choice([0, 1, 255, data[at] ^ 1, generator.randrange(256)])
        else:
            data[at : at + generator.randrange(9)] = generator.randbytes(generator.randrange(9))
    position = 8
    while data.startswith(b"\x89PNG") and position + 12 <= len(data):  # get past the checksums
        end = position + 8 + int.from_bytes(data[position : position + 4])
        data[end : end + 4] = zlib.crc32(data[position + 4 : end]).to_bytes(4)
        position = end + 4
    return bytes(data)


@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files(strict, name):
    generator, statuses = random.Random(name), set()
    paths = [
        "/denoise",
        "/denoise",
        "/denoise?format=tiff",
        "/denoise?format=jpeg",
        "/detect",
        "/preview",
        "/noise",
    ]
    for attempt in range(100):
        response = strict.client.post(
            generator.choice(paths), content=mutated(SAMPLES[name], generator)
        )
        assert response.status_code < 500, (attempt, strict.log.read_text()[-2000:])
        statuses.add(response.status_code)
    assert {200, 400} <= statuses


def test_schemathesis(strict, tmp_path):
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{strict.url}/openapi.json"]
    checks = "not_a_server_error,status_code_conformance,"
    checks += "content_type_conformance,response_schema_conformance"
    command += [
        "--checks",
        checks,
        "--max-examples",
        "25",
        "--seed",
        "1",
        "--request-timeout",
        "60",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:]
    assert "Traceback" not in strict.log.read_text()
