"""The pages on the coders that use rANS say what the decoder does, on the conformance files."""

import numpy as np
import pytest

from shared_codec.container.contents import read_contents
from shared_codec.container.records import Kind
from shared_codec.decoding.canvas import prepared
from shared_codec.decoding.part import read_records
from shared_codec.decoding.request import Request
from tests.shared_codec.coders import specification
from tools.conformance.answers import load_files

pytestmark = pytest.mark.slow

PREFIXES = "fast", "repeats", "low_bits", "contour"
NAMES = [name for name in load_files() if name.startswith(PREFIXES) and name != "fast-flat"]


@pytest.mark.parametrize("name", NAMES)
def test_the_last_layer_decodes_as_specified(name):
    contents = read_contents(load_files()[name])
    *earlier, last = contents.body
    before, after = (
        read_records(prepared(contents.header, 0, [], Request()), each)
        for each in (earlier, contents.body)
    )
    payload, shape = bytes(last.coded), before.shape
    if last.kind == Kind.LOW_BITS:
        skip = np.broadcast_to(False if before.skip is None else before.skip, shape)
        values = specification.low_bits(payload, before.value_map.values(before.codes()), skip)
        assert values.tobytes() == after.corrected.tobytes()
    elif last.kind == Kind.FAST:
        assert np.array_equal(
            specification.Fast(payload, shape, before.skip).codes(), after.codes()
        )
    elif last.kind == Kind.REPEATS:
        assert np.array_equal(specification.repeats(payload, shape), after.codes())
    else:
        assert np.array_equal(specification.contours(payload[1:], shape[2:]), after.codes()[0, 0])
