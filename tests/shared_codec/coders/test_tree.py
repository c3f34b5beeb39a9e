import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

from shared_codec.coders import tree
from shared_codec.coders.tree import stream, transform
from shared_codec.coders.tree.header import read_header
from shared_codec.container.fields import varint
from shared_codec.container.limits import MAX_CODE, MAX_SIDE
from shared_codec.errors import DamagedError, TooLargeError
from shared_codec.geometry.points import Points
from shared_codec.kernels.progress import reporting
from tests.payloads import mutations

NO_LIMIT = 1 << 28


def points_of(rows):
    table = np.array(rows, np.int32)
    return Points(table[:, 0], table[:, 1], table[:, 2:])


def rows_of(points):
    return sorted(map(tuple, np.column_stack(points).tolist()))


def scattered(seed, shape, count, channels=1, bits=8):
    random = np.random.default_rng(seed)
    area = shape[0] * shape[1]
    y, x = np.divmod(random.choice(area, min(count, area), replace=False), shape[1])
    return points_of(np.column_stack([x, y, random.integers(0, 1 << bits, (len(x), channels))]))


def round_trip(points, shape):
    payload = tree.encode(points, shape)
    decoded = tree.decode(payload, True, shape, points.codes.shape[1], NO_LIMIT)
    assert rows_of(decoded) == rows_of(points)
    return payload


def assert_valid(points, shape):
    assert all(field.dtype == np.int32 for field in points)
    assert np.all((points.x >= 0) & (points.x < shape[1]) & (points.y >= 0) & (points.y < shape[0]))
    assert np.all((points.codes >= 0) & (points.codes <= MAX_CODE))
    assert len({row[:2] for row in rows_of(points)}) == len(points.x)


SLIDES_EXAMPLE = points_of([(0, 0, 0), (3, 0, 1), (1, 1, 5), (0, 3, 2), (3, 3, 3)])


def test_the_example_of_the_slides():
    # The first quarter holds 0 and 5: average 2, difference 5. The quarters are then 2, 1, 2, 3.
    # (2, 1) gives average 1 and difference -1; (2, 3) gives 2 and 1; (1, 2) gives 1 and 1.
    built = transform.build_tree(SLIDES_EXAMPLE, (4, 4))
    assert built.root.tolist() == [1]
    assert built.configurations.tolist() == [0b1111, 0b1001, 0b0010, 0b0100, 0b1000]
    assert built.details[..., 0].tolist() == [[1, -1, 1], [5, 0, 0]]
    round_trip(SLIDES_EXAMPLE, (4, 4))


def test_a_pruned_tree_has_a_sample_in_the_middle_of_each_leaf():
    built = transform.build_tree(SLIDES_EXAMPLE, (4, 4))

    def pruned(nodes):
        part = built._replace(configurations=built.configurations[:nodes])
        return rows_of(transform.leaves(part, (4, 4)))

    assert pruned(0) == [(2, 2, 1)]
    assert pruned(1) == [(1, 1, 2), (1, 2, 2), (2, 1, 1), (2, 2, 3)]
    assert pruned(2) == [(0, 0, 0), (1, 1, 5), (1, 2, 2), (2, 1, 1), (2, 2, 3)]


def approximation(rows, side):
    """The slides' definition, by recursion, for samples in a square cell."""
    if side == 1 or not rows:
        return rows[0][2] if rows else None

    def average(first, second):
        present = [value for value in (first, second) if value is not None]
        return sum(present) // len(present) if present else None

    half = side // 2
    quarters = [[], [], [], []]
    for x, y, value in rows:
        quarters[2 * (y // half) + x // half].append((x % half, y % half, value))
    children = [approximation(quarter, half) for quarter in quarters]
    return average(average(*children[:2]), average(*children[2:]))


@given(st.integers(0, 2**32), st.integers(1, 200))
def test_the_root_follows_the_definition(seed, count):
    points = scattered(seed, (16, 16), count, bits=20)
    assert transform.build_tree(points, (16, 16)).root[0] == approximation(rows_of(points), 16)


SIDES = st.integers(1, 40) | st.sampled_from([1, 1025, MAX_SIDE - 1, MAX_SIDE])


@given(
    st.integers(0, 2**32),
    st.tuples(SIDES, SIDES),
    st.integers(1, 400),
    st.integers(1, 5),
    st.integers(0, 20),
)
def test_any_samples_come_back(seed, shape, count, channels, bits):
    round_trip(scattered(seed, shape, count, channels, bits), shape)


@pytest.mark.parametrize(
    ("rows", "shape"),
    [
        ([(0, 0, 7)], (1, 1)),
        ([(5, 2, 0)], (9, 9)),
        ([(0, 0, MAX_CODE), (MAX_SIDE - 1, MAX_SIDE - 1, 0)], (MAX_SIDE, MAX_SIDE)),
        ([(place, place, place % 2) for place in range(30)], (30, 30)),
        ([(0, y, y) for y in range(77)], (77, 1)),
        ([(x, y, (x + y) % 2 * MAX_CODE) for x in range(13) for y in range(7)], (7, 13)),
        ([(x, 0, *range(x, x + 300)) for x in range(9)], (1, 9)),
    ],
    ids=["pixel", "point", "corners", "line", "column", "lattice", "channels"],
)
def test_degenerate_sets_and_all_their_prefixes(rows, shape):
    payload = round_trip(points_of(rows), shape)
    for size in range(len(payload) + 1):
        assert_valid(tree.decode(payload[:size], False, shape, len(rows[0]) - 2, NO_LIMIT), shape)


@pytest.mark.parametrize("picture", [data.astronaut()[:150, :131], np.full((300, 300, 1), 9)])
def test_a_full_grid(picture):
    y, x = np.indices(picture.shape[:2]).reshape(2, -1)
    payload = round_trip(points_of(np.column_stack([x, y, picture[y, x]])), picture.shape[:2])
    assert len(payload) < 0.65 * picture.size


def test_the_order_of_samples_does_not_matter():
    points = scattered(1, (50, 70), 300)
    assert tree.encode(points, (50, 70)) == tree.encode(points.in_raster_order(), (50, 70))


def tree_in_prefix(prefix, shape, channels):
    header = read_header(prefix, False, shape, channels, NO_LIMIT)
    return header and stream.decode_tree(header, False, shape)


def test_every_prefix_holds_part_of_the_true_tree():
    shape, points = (45, 70), scattered(2, (45, 70), 120, channels=2)
    whole, payload = transform.build_tree(points, shape), tree.encode(points, shape)
    counts = []
    for size in range(len(payload) + 1):
        decoded = tree.decode(payload[:size], False, shape, 2, NO_LIMIT)
        assert_valid(decoded, shape)
        counts.append(len(decoded.x))
        if part := tree_in_prefix(payload[:size], shape, 2):
            nodes, true = len(part.configurations), whole.details[: len(part.details)]
            assert np.array_equal(part.configurations, whole.configurations[:nodes])
            assert np.all(abs(part.details - true) <= abs(true))
    assert counts == sorted(counts)
    assert (counts[0], counts[-1]) == (0, 120)


def test_positions_get_twice_the_bytes_of_values():
    shape, points = (512, 512), scattered(3, (512, 512), 5000)
    positions_alone = tree.encode(points._replace(codes=points.codes * 0), shape)
    alone = tree_in_prefix(positions_alone[:2000], shape, 1)
    mixed = tree_in_prefix(tree.encode(points, shape)[:3000], shape, 1)
    assert len(mixed.configurations) == pytest.approx(len(alone.configurations), rel=0.02)


def test_too_many_samples_are_refused():
    payload = tree.encode(scattered(4, (30, 30), 100), (30, 30))
    assert len(tree.decode(payload, True, (30, 30), 1, 100).x) == 100
    with pytest.raises(TooLargeError, match="100 samples"):
        tree.decode(payload, True, (30, 30), 1, 99)


@pytest.mark.parametrize("claimed", [0, 99, 101, 901])
def test_a_wrong_number_of_samples_is_damage(claimed):
    payload = tree.encode(scattered(4, (30, 30), 100), (30, 30))
    with pytest.raises(DamagedError, match="number of samples"):
        tree.decode(varint(claimed) + payload[1:], True, (30, 30), 1, NO_LIMIT)


@pytest.mark.parametrize("filler", [b"\0", b"\xff", b"\x55"])
def test_a_tiny_payload_cannot_describe_a_huge_tree(filler):
    round_trip(SLIDES_EXAMPLE, (4, 4))  # Compiling allocates too.
    tracemalloc.start()
    try:
        with pytest.raises(DamagedError):
            tree.decode(varint(NO_LIMIT, 0, 0) + filler * 80, True, (1 << 14, 1 << 14), 1, NO_LIMIT)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_mutated_payloads_give_valid_samples_or_an_error():
    shape = (37, 90)
    for number, payload in enumerate(
        mutations(tree.encode(scattered(5, shape, 80, 2), shape), 400)
    ):
        try:
            decoded = tree.decode(payload, number % 4 == 0, shape, 2, 500)
        except (DamagedError, TooLargeError):
            continue
        assert_valid(decoded, shape)
        assert len(decoded.x) <= 500


def test_progress_only_rises():
    fractions = []
    with reporting(fractions.append):
        tree.encode(scattered(6, (99, 99), 900), (99, 99))
    assert fractions == sorted(fractions)
    assert 0 < fractions[-2] < fractions[-1] == 1
