import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from skimage import data

from shared_codec.coders import mesh
from shared_codec.coders.mesh import colour, neighbours
from shared_codec.coders.mesh.header import Header
from shared_codec.container.limits import MAX_CODE, MAX_SIDE
from shared_codec.encoding.mesh_search import within_bytes
from shared_codec.errors import DamagedError, TooLargeError
from shared_codec.geometry import delaunay
from shared_codec.geometry.points import Points
from shared_codec.geometry.render import render
from shared_codec.geometry.selection import thin_picture
from tests.payloads import mutations

NO_LIMIT = 1 << 28


def scattered(seed, shape, count, channels=1, highest=255):
    random = np.random.default_rng(seed)
    count = min(count, shape[0] * shape[1])
    y, x = np.divmod(random.choice(shape[0] * shape[1], count, replace=False), shape[1])
    codes = random.integers(0, highest, (count, channels), endpoint=True)
    return Points(*(part.astype(np.int32) for part in (x, y, codes)))


def decoded(payload, shape, channels=1, complete=True):
    return mesh.decode(payload, complete, shape, channels, NO_LIMIT)


def round_trip(points, shape, progressive):
    payload = b"".join(mesh.encode(points, shape, progressive=progressive))
    result = decoded(payload, shape, points.codes.shape[1])
    for got, expected in zip(result.in_raster_order(), points.in_raster_order(), strict=True):
        assert got.dtype == np.int32
        assert np.array_equal(got, expected)
    return payload


@pytest.fixture(scope="module")
def cat():
    picture = data.chelsea()[::2, ::2, 1:2].astype(np.int32)
    return picture, thin_picture(picture, 1100)


sides = st.sampled_from([1, 2, 3, 17, 64, 65, 1000, MAX_SIDE])


@given(
    st.integers(0, 2**32),
    st.tuples(sides, sides),
    st.sampled_from([1, 2, 3, 40, 256, 1100]),
    st.integers(1, 6),
    st.sampled_from([0, 1, 255, 65535, MAX_CODE]),
    st.booleans(),
)
def test_any_samples_come_back(seed, shape, count, channels, highest, progressive):
    round_trip(scattered(seed, shape, count, channels, highest), shape, progressive)


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("layout", ["lattice", "diagonal", "parabola", "hub"])
def test_degenerate_layouts_come_back(layout, progressive):
    steps = np.arange(900)
    x, y = {
        "lattice": np.divmod(steps, 30),
        "diagonal": (steps * 1000, steps * 700),
        "parabola": (steps, steps**2),
        "hub": (np.r_[steps, 450], np.r_[0 * steps, MAX_SIDE - 1]),
    }[layout]
    codes = (x * 7 + y * 3)[:, None] % 2 * MAX_CODE
    points = Points(*(part.astype(np.int32) for part in (x, y, codes)))
    round_trip(points, (int(y.max()) + 1, int(x.max()) + 1), progressive)


def test_the_cheapest_samples_are_not_taken_for_a_false_claim():
    y, x = np.indices((200, 200), np.int32).reshape(2, -1)
    payload = round_trip(Points(x, y, np.full((len(x), 2), 9, np.int32)), (200, 200), False)
    assert len(payload) < 300


@pytest.mark.parametrize("progressive", [False, True])
def test_the_order_of_the_input_does_not_matter(cat, progressive):
    picture, points = cat
    shuffled = points.take(np.random.default_rng(0).permutation(len(points.x)))
    first, second = (
        mesh.encode(each, picture.shape[:2], progressive=progressive) for each in (points, shuffled)
    )
    assert first == second
    assert (len(first) > 1) == progressive


def test_every_prefix_gives_a_growing_subset():
    points, shape = scattered(1, (90, 70), 270), (90, 70)
    payload = round_trip(points, shape, True)
    whole, counts = decoded(payload, shape), []
    for size in range(len(payload) + 1):
        part = decoded(payload[:size], shape, complete=False)
        counts.append(len(part.x))
        assert np.array_equal(part.x, whole.x[: len(part.x)])
        assert np.array_equal(part.y, whole.y[: len(part.x)])
        assert np.all(abs(part.codes - whole.codes[: len(part.x)]) <= 6)
    assert counts == sorted(counts)
    assert (counts[0], counts[-1]) == (0, 270)


def test_each_layer_is_whole_at_its_end_and_improves_the_picture(cat):
    picture, points = cat
    shape = picture.shape[:2]
    pieces = mesh.encode(points, shape)
    rows, columns = (np.arange(length, dtype=np.int32) for length in shape)
    parts = [decoded(b"".join(pieces[:end]), shape, complete=end == 4) for end in (1, 2, 3, 4)]
    assert [len(part.x) for part in parts] == [69, 275, 1100, 1100]
    errors = [np.mean((render(*part, columns, rows) - picture) ** 2) for part in parts]
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]


def test_random_samples_cost_little_more_than_their_entropy():
    points = scattered(2, (1000, 1000), 5000)
    entropy = 5000 * (np.log2(1000**2 / 5000 * np.e) + 8) / 8
    assert len(round_trip(points, (1000, 1000), False)) < 1.04 * entropy


def test_a_smooth_deep_surface_costs_few_bits():
    x, y, _ = scattered(3, (300, 300), 4000)
    slope, flat = (Points(x, y, codes[:, None]) for codes in (130 * x + 70 * y, 0 * x))
    value_bytes = len(round_trip(slope, (300, 300), False)) - len(
        round_trip(flat, (300, 300), False)
    )
    assert 8 * value_bytes / 4000 < 7


@pytest.mark.parametrize("progressive", [False, True])
def test_constant_and_repeated_channels_are_nearly_free(cat, progressive):
    picture, (x, y, grey) = cat
    sizes = [
        len(round_trip(Points(x, y, codes), picture.shape[:2], progressive))
        for codes in (grey, np.hstack([grey, 0 * grey + 255]), np.hstack([grey, grey]))
    ]
    assert sizes[1] < 1.06 * sizes[0]
    assert sizes[2] < 1.06 * sizes[0] or progressive  # Remainders are stored for each channel.


def test_neighbours_are_the_nearest_earlier_ones_in_scipys_triangulation():
    x, y, _ = scattered(4, (100000, 100000), 200)
    around = neighbours.Surroundings.zeros(200)
    found = neighbours.Neighbour.zeros((200, neighbours.MAX_NEIGHBOURS))
    neighbours.find_neighbours(delaunay.build(x, y), 0, around, found)
    starts, joined = Delaunay(np.c_[x, y]).vertex_neighbor_vertices
    for sample in range(1, 200):
        others = joined[starts[sample] : starts[sample + 1]]
        others = others[others < sample]
        others = others[np.argsort(np.hypot(x[others] - x[sample], y[others] - y[sample]))]
        own = found[sample, : around[sample]["count"]]
        assert set(own["sample"][own["joined"] == 1]) == set(others[: neighbours.MAX_NEIGHBOURS])
        assert own["weight"].sum() == 1 << neighbours.WEIGHT_BITS


@pytest.mark.parametrize("limits", [(0, 255), (7, 8), (0, MAX_CODE)])
def test_rotated_colours_stay_within_their_limits_and_come_back(limits):
    corners = np.array(np.meshgrid(limits, limits, limits)).reshape(3, -1).T
    values = np.rint(colour.rotate(corners, limits)).astype(np.int32)
    lowest, highest = colour.rotated_limits(limits)
    assert lowest <= values.min() <= values.max() <= highest
    assert abs(colour.rotate_back(values, limits) - corners).max() <= 1


@pytest.mark.parametrize("progressive", [False, True])
def test_a_repeated_or_outside_position_is_refused(progressive):
    points = scattered(5, (50, 50), 20)
    with pytest.raises(ValueError, match="distinct and inside"):
        mesh.encode(points.take(np.r_[:20, 3]), (50, 50), progressive=progressive)
    with pytest.raises(ValueError, match="distinct and inside"):
        mesh.encode(points, (50, int(points.x.max())), progressive=progressive)


def test_too_many_samples_are_refused():
    payload = round_trip(scattered(6, (50, 50), 100), (50, 50), False)
    with pytest.raises(TooLargeError, match="100 samples"):
        mesh.decode(payload, True, (50, 50), 1, 99)


@pytest.mark.parametrize("size", [0, 1, 60])
def test_a_cut_payload_is_not_complete(size):
    payload = round_trip(scattered(6, (50, 50), 100), (50, 50), False)
    with pytest.raises(DamagedError):
        decoded(payload[:size], (50, 50))


def test_a_false_claim_takes_no_memory():
    payload, shape = Header(1 << 27, 1, (0, 255)).to_bytes() + bytes(60), (MAX_SIDE, MAX_SIDE)
    round_trip(scattered(6, (50, 50), 100), (50, 50), False)  # Compiling takes memory too.
    tracemalloc.start()
    with pytest.raises(DamagedError, match="too short"):
        decoded(payload, shape)
    assert len(decoded(payload, shape, complete=False).x) == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.fixture(scope="module")
def payloads():
    picture = data.chelsea()[::8, ::8].astype(np.int32)
    shape, points = picture.shape[:2], scattered(7, picture.shape[:2], 300, 3, MAX_CODE)
    return shape, [b"".join(mesh.encode(points, shape)), *within_bytes(picture, 200, effort=1)]


@pytest.mark.parametrize("complete", [False, True])
def test_mutated_payloads_give_valid_samples_or_an_error(payloads, complete):
    (shape, originals), outcomes = payloads, set()
    for payload in (changed for each in originals for changed in mutations(each, 200)):
        try:
            x, y, codes = decoded(payload, shape, 3, complete)
        except DamagedError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert len(set(zip(x.tolist(), y.tolist(), strict=True))) == len(x) == len(codes)
        assert np.all((x >= 0) & (x < shape[1]) & (y >= 0) & (y < shape[0]))
        assert np.all((codes >= 0) & (codes <= MAX_CODE))
    assert outcomes == {"read", "refused"}
