"""What a type checker and the command make of the options."""

import dataclasses
import pickle

import pytest

import shared_codec as adit
from adit_cli.messages import describe_error
from shared_codec.decoding.request import Request
from shared_codec.options import Options


def test_the_keywords_are_those_that_are_checked():
    def names(kind):
        return {field.name for field in dataclasses.fields(kind)} - {"spare_bytes", "has_parts"}

    assert set(adit.EncodeOptions.__annotations__) == names(Options)
    assert set(adit.DecodeOptions.__annotations__) == names(Request)


def test_the_metadata_keys_are_those_that_are_stored():
    with pytest.raises(ValueError, match="known are") as caught:
        adit.encode([[1]], metadata={"colour": 1})
    known = str(caught.value).partition("known are ")[2].split(", ")
    assert set(adit.Metadata.__annotations__) == {*known, "per_frame"}


def test_the_command_names_flags_and_leaves_the_users_text_alone():
    with pytest.raises(ValueError, match=r"^tile_size takes") as caught:
        adit.encode([[1]], tile_size="max_bytes=3")
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert describe_error(error).startswith("--tile-size takes")
        assert describe_error(error).endswith("not 'max_bytes=3'")
