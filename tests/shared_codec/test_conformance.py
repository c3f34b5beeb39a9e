from types import SimpleNamespace

import numpy as np
import pytest

import shared_codec as adit
from shared_codec.coders import masks
from shared_codec.coders.grid import header as grid_header
from shared_codec.coders.mesh import header as mesh_header
from shared_codec.container import metadata
from shared_codec.container.contents import read_contents
from shared_codec.container.fields import FieldReader
from shared_codec.container.header import DTYPES, METHODS, Source
from shared_codec.container.previews import read_preview
from shared_codec.container.records import Kind
from tests.processes import CHECKED_AND_GENERIC, run_python
from tools.conformance import make
from tools.conformance.answers import answer, load_files, read_manifest

FILES, MANIFEST = load_files(), read_manifest()
FAULTS = ("bad", "checksum", "cut", "foreign", "huge", "newer", "stray")
SOUND = {name: read_contents(blob) for name, blob in FILES.items() if not name.startswith(FAULTS)}


def records_in(name):
    contents = SOUND[name]
    parts = contents.part_numbers
    return [record for part in parts for record in contents.records_of(part)]


def first_payloads(kind):
    """Yield the header of each file that has this kind of record, and a reader of the first."""
    for name, contents in SOUND.items():
        for record in [record for record in records_in(name) if record.kind == kind][:1]:
            yield contents.header, FieldReader(record.payload)


def test_every_file_is_in_the_manifest():
    assert FILES.keys() == MANIFEST.keys()
    assert len(FILES) > 100


@pytest.mark.parametrize("name", FILES)
def test_the_decoder_gives_the_recorded_answers(name):
    assert {question: answer(FILES[name], question) for question in MANIFEST[name]} == MANIFEST[
        name
    ]


@pytest.mark.slow
@pytest.mark.checkout
def test_the_answers_are_the_same_on_a_generic_processor():
    count = sum(map(len, MANIFEST.values()))
    printed = run_python("-m", "tools.conformance", **CHECKED_AND_GENERIC)
    assert printed == f"{count} of {count} answers are right"


@pytest.mark.parametrize(
    ("prefix", "error"),
    [
        (("bad", "checksum", "stray"), "DamagedError"),
        ("cut", "TruncatedError"),
        ("foreign", "NotAditError"),
        (("newer-version", "newer-coder", "newer-required"), "TooNewError"),
    ],
)
def test_each_fault_has_its_error(prefix, error):
    # A bad value in the metadata does not keep the pixels from being read.
    questions = dict.fromkeys(FILES, "pixels")
    questions |= dict.fromkeys(
        ["bad-metadata-value", "bad-metadata-attributes", "bad-metadata-labels"], "metadata"
    )
    questions["bad-tolerance"] = "tolerance"
    questions |= {name: "table" for name in FILES if "survey" in name}
    questions |= {name: "original" for name in FILES if "original" in name}
    questions["bad-index"] = "corner"  # A decoder that reads in sequence has no use for it.
    answers = {MANIFEST[name][questions[name]] for name in FILES if name.startswith(prefix)}
    assert answers == {error}


def test_a_file_holds_the_coder_that_it_is_named_after():
    coders = {kind.name.lower() for kind in Kind if kind != Kind.METADATA}
    for name in SOUND:
        held = {record.kind.name.lower() for record in records_in(name) + SOUND[name].body}
        previews = (read_preview(each) for each in records_in(name) if each.kind == Kind.PREVIEW)
        held |= {record.kind.name.lower() for preview in previews for record in preview.records}
        held |= {"pyramid"} if "extended_pyramid" in held else set()
        is_cut_off = name == "truncated-low_bits-lists"  # A reader drops low bits that are cut.
        assert coders & set(name.split("-")) <= held or is_cut_off, name


def test_the_files_have_every_form_of_header_and_record():
    headers = [contents.header for contents in SOUND.values()]
    assert {header.dtype.str[1:] for header in headers} == set(DTYPES)
    assert {header.source for header in headers} == set(Source)
    assert {header.method for header in headers} == set(METHODS)
    assert {header.channel_axis for header in headers} == {None, 0, 1, 2, 3}
    records = [record for name in SOUND for record in records_in(name)]
    assert {record.kind for record in records} == set(Kind) - {
        Kind.METADATA,
        Kind.PARTS,
        Kind.EXTENDED,
    }
    assert {type(record.max_error) for record in records} == {type(None), int, float}


def test_the_files_have_every_metadata_chunk():
    found = [adit.inspect(FILES[name]).metadata for name in SOUND]
    assert {key for each in found for key in each} == {*metadata._PROPERTIES, "per_frame"}
    assert {key for each in found for key in each.get("per_frame", ())} == {*metadata._FRAME_KEYS}


def test_the_files_have_every_mode_of_the_raster_coders():
    assert {reader.byte() for _, reader in first_payloads(Kind.VALUES)} == set(range(6))
    assert {reader.byte() for _, reader in first_payloads(Kind.PYRAMID)} >= {0, 1, 2}
    layers = [each for name in SOUND for each in records_in(name) if each.kind == Kind.INTERVAL]
    assert np.bitwise_or.reduce([layer.payload[0] for layer in layers]) == 0b11111
    holes = [
        (reader.byte(), reader.take(header.dtype.itemsize + 2)[-2:])
        for header, reader in first_payloads(Kind.HOLES)
        if reader.remaining > 1 + header.dtype.itemsize  # Holes that are only awaited have no mask.
    ]
    assert {role for role, _ in holes} == set(masks.Role)
    assert {flags for _, (flags, _) in holes} == {0, 1, 2, 3}
    assert {form // 2 for _, (_, form) in holes} == {0, 1, 2}


def test_the_files_have_every_mode_of_the_mesh_and_the_grid():
    meshes = [
        mesh_header.read_header(reader, (header.height, header.width), header.channels)
        for header, reader in first_payloads(Kind.MESH)
    ]
    modes = [(m.layers > 1, m.steps, m.coarseness, m.pitch > 1, m.rotated) for m in meshes]
    assert all(any(mode) and not all(mode) for mode in zip(*modes, strict=True))
    grids = [
        grid_header.read_header(reader, header.channels)
        for header, reader in first_payloads(Kind.GRID)
    ]
    modes = [(grid.colour, grid.step, grid.taper) for grid in grids]
    assert all(any(mode) and not all(mode) for mode in zip(*modes, strict=True))


def test_the_list_of_answers_that_are_not_normative_is_up_to_date():
    assert (make.FOLDER / make.NOT_NORMATIVE).read_text() == make.not_normative(FILES)


def test_making_the_files_only_adds_what_is_missing(tmp_path, monkeypatch):
    old, new = (adit.encode(np.full((2, 2), value, np.uint8)) for value in (1, 2))
    (tmp_path / "kept.adit").write_bytes(old)
    (tmp_path / "manifest.txt").write_text("kept pixels as recorded\n")
    for name, value in {
        "FOLDER": tmp_path,
        "MANIFEST": tmp_path / "manifest.txt",
        "load_files": lambda: {"kept": old},
        "read_manifest": lambda: {"kept": {}},
        "RECIPES": [SimpleNamespace(files=lambda: {"kept": new, "added": new})],
        "faulty.files": lambda _: {},
    }.items():
        monkeypatch.setattr(f"tools.conformance.make.{name}", value)
    make.main()
    assert [path.read_bytes() for path in sorted(tmp_path.glob("*.adit"))] == [new, old]
    lines = [
        line.split(maxsplit=2) for line in (tmp_path / "manifest.txt").read_text().splitlines()
    ]
    assert lines == [["kept", "pixels", "as recorded"], ["added", "pixels", answer(new, "pixels")]]
