"""The JavaScript decoder, under Node."""

import json
import re
import subprocess
import zlib

import numpy as np
import pytest

import shared_codec as adit
from shared_codec.container.fields import varint
from shared_codec.container.records import Kind, Record
from tests.pictures import COLOUR, GREY, clip
from tests.processes import ROOT
from tools.conformance.answers import FOLDER, answer, read_manifest
from tools.conformance.faulty import crafted
from tools.web import fuzz, prefixes
from tools.web.node import Node

pytestmark = [pytest.mark.checkout, pytest.mark.slow]

MANIFEST = read_manifest()
SOURCE_BYTE, SAMPLES = 5, 3


def parsed(outcome):
    return json.loads(outcome, parse_constant=str) if outcome.startswith("{") else outcome


@pytest.fixture
def ask(node, tmp_path):
    def ask_about(blob, question="pixels", **options):
        (tmp_path / "file.adit").write_bytes(blob)
        return parsed(node.answer(tmp_path / "file.adit", question, **options))

    return ask_about


@pytest.mark.usefixtures("node")
@pytest.mark.parametrize("name", MANIFEST)
def test_a_conformance_file(name):
    """This decoder also gives the answers about damage and limits, although another need not."""
    path = FOLDER / f"{name}.adit"
    has_samples = any(byte >> 6 == SAMPLES for byte in path.read_bytes()[SOURCE_BYTE:][:1])
    topics = ("pixels", "metadata", "table", "original", *["samples"] * has_samples)
    expected = {
        question: parsed(outcome)
        for question, outcome in MANIFEST[name].items()
        if question.startswith(topics)
    }
    with Node() as fresh:  # In which no other file has loaded a coder that this one needs.
        assert {question: parsed(fresh.answer(path, question)) for question in expected} == expected


def test_prefixes_of_real_pictures_are_pythons(node):
    results = list(prefixes.compare(node, count=120, side=96))
    assert len({expected for _, expected, _ in results}) > 120
    assert [result for result in results if result[1] != result[2]] == []


@pytest.mark.usefixtures("node")
def test_a_short_fuzz_run_finds_nothing(tmp_path):
    tally = fuzz.run(600, 0, tmp_path)
    assert tally["findings"] == 0
    assert min(tally["read"], tally["refused"]) > 100


def test_a_fault_of_the_decoder_is_told_from_an_error(ask):
    assert ask(adit.encode(GREY), "samples").startswith("fault: TypeError")
    assert ask(adit.encode(GREY), frame=1).startswith("fault: RangeError")


@pytest.mark.parametrize("channel_axis", [0, 1, 3])
def test_one_frame_of_a_stack(ask, channel_axis):
    stack = np.moveaxis(np.stack([clip(70, (9, 70))] * 2, -1), -1, channel_axis)
    blob = adit.encode(stack, channel_axis=channel_axis, tile_size=64, effort=1)
    for frame in (0, 37, 69):
        alone = adit.encode(adit.decode(blob, index=frame))
        assert ask(blob, frame=frame) == answer(alone, "pixels")


def test_the_limit_on_pixels(ask):
    blob, area = adit.encode(COLOUR), COLOUR[..., 0].size
    assert ask(blob, maxPixels=area) == answer(blob, "pixels")
    assert ask(blob, maxPixels=area - 1) == "TooLargeError"


def test_noise_of_20_bits_takes_products_beyond_doubles(ask):
    random = np.random.default_rng(0)
    fields = {"height": 24, "width": 24, "channels": 3, "channel_axis": 2, "dtype": np.dtype("u4")}
    for flags in (2, 3, 19, 27):
        layers = [varint(flags, 0, 2**20 - 1, 2**18), varint(flags ^ 6, 0, 2**20 - 1, 0)]
        records = [Record(Kind.INTERVAL, layer + random.bytes(8000)) for layer in layers]
        blob = crafted(records, **fields)
        assert ask(blob) == answer(blob, "pixels") != "DamagedError"


@pytest.mark.parametrize("method", ["mesh", "tree"])
def test_samples_on_a_vast_canvas(ask, method):
    random = np.random.default_rng(0)
    # On a coarse lattice, many lie exactly on one circle, which doubles cannot tell.
    x, y = np.divmod(random.choice(41 * 41, 900, replace=False), 41) * np.array(26_113)
    samples = adit.Samples(x, y, random.integers(2**20, size=900), (2**20, 2**20))
    blob = adit.encode(samples, method=method)
    assert ask(blob, "samples") == answer(blob, "samples")


@pytest.mark.parametrize("level", [0, 1, 9])
def test_attributes_in_every_form_of_deflate(ask, level):
    attributes = {
        "__proto__": [-(10**30), 1e300, 'a"1\\'],
        "rows": [f"{i**3}" for i in range(9000)],
    }
    packed = zlib.compress(json.dumps(attributes).encode(), level, wbits=-15)
    chunk = bytes([12]) + varint(len(packed)) + packed
    blob = crafted([Record(Kind.METADATA, chunk), Record(Kind.STORED, bytes(16))])
    assert ask(blob, "metadata") == {"attributes": attributes}


@pytest.mark.usefixtures("node")
def test_the_manuals_program_runs(tmp_path):
    (program,) = re.findall(r"```js\n(.*?)```", (ROOT / "docs/browser.md").read_text("utf-8"), re.S)
    program = program.replace('"./web/', f'"{ROOT.as_uri()}/web/')
    (tmp_path / "program.mjs").write_text(program)
    blob = adit.encode(COLOUR, metadata={"dpi": (72, 72)})
    (tmp_path / "photo.adit").write_bytes(blob)
    printed = subprocess.check_output(["node", "program.mjs"], cwd=tmp_path, text=True)
    preview = adit.decode(blob, max_bytes=5000)
    numbers = [*COLOUR.shape, COLOUR[20, 10, 1], preview[20, 10, 1], 72, 72]
    assert re.findall(r"\b\d+", printed) == list(map(str, numbers))


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("mesh", "mesh/starting_weights.bin"),
        ("fast", "fast/defaults.bin"),
        ("vector", "pyramid/vector/defaults.bin"),
    ],
)
def test_both_decoders_have_the_same_tables(name, path):
    own = (ROOT / "web" / "tables" / f"{name}.bin").read_bytes()
    assert own == (ROOT / "shared_codec" / "coders" / path).read_bytes()
