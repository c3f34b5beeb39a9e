from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import griddata
from scipy.spatial import ConvexHull, Delaunay

from shared_codec.errors import TooLargeError
from shared_codec.geometry import delaunay
from shared_codec.geometry.delaunay import triangulate
from shared_codec.geometry.ordering import insertion_order
from shared_codec.geometry.render import render
from shared_codec.kernels.progress import reporting

SIDE = 1 << 20


def axes(positions):
    return np.array(positions, np.int32).reshape(-1, 2).T.copy()


def cross(a, b, c):
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def distance(a, b):
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2


def reference_triangles(positions):
    """The lower hull of the lifted positions, each raised a little more than those before it."""
    ranked = sorted(positions, key=lambda p: p[::-1])
    lift = {p: (distance(p, (0, 0)) << 2000) + (1 << 64 * rank) for rank, p in enumerate(ranked)}
    found = set()
    for a, b, c in combinations(positions, 3):
        if cross(a, b, c) < 0:
            b, c = c, b
        if cross(a, b, c) and all(
            lift[a] * cross(p, b, c) + lift[b] * cross(p, c, a) + lift[c] * cross(p, a, b)
            <= lift[p] * cross(a, b, c)
            for p in positions
        ):
            found.add(frozenset((a, b, c)))
    return found


def reference_pixel(samples, triangles, point):
    for a, b, c in triangles:
        area = cross(a, b, c)
        weights = [Fraction(cross(point, *side), area) for side in ((b, c), (c, a), (a, b))]
        if min(weights) >= 0:
            exact = sum(w * samples[p] for w, p in zip(weights, (a, b, c), strict=True))
            return int(exact + Fraction(1, 2))
    line = sorted(samples)
    for a, b in pairwise(line) if not triangles else ():
        if a <= point <= b and cross(a, b, point) == 0:
            along = Fraction(point[0] - a[0] or point[1] - a[1], b[0] - a[0] or b[1] - a[1])
            return int(samples[a] + along * (samples[b] - samples[a]) + Fraction(1, 2))
    return samples[min(samples, key=lambda p: (distance(p, point), p[::-1]))]


def position_lists(coordinates):
    return st.lists(st.tuples(coordinates, coordinates), min_size=1, max_size=12, unique=True)


SMALL = st.integers(0, 5)
ON_A_LINE = st.builds(
    lambda steps, slope: [(6 + step * slope[0], 6 + step * slope[1]) for step in steps],
    st.lists(st.integers(-3, 3), min_size=1, unique=True),
    st.sampled_from([(1, 0), (0, 1), (1, 1), (2, -1), (-1, 2)]),
)
POSITIONS = st.one_of(
    position_lists(SMALL),
    position_lists(SMALL.map(lambda step: step * (SIDE // 5))),
    position_lists(st.integers(0, SIDE) | st.sampled_from([0, 1, SIDE - 1, SIDE])),
    ON_A_LINE,
    st.builds(lambda a, b: list(dict.fromkeys(a + b)), ON_A_LINE, position_lists(SMALL)),
)


def as_sets(positions, triangles):
    return {frozenset(positions[corner] for corner in triangle) for triangle in triangles}


@given(POSITIONS)
def test_triangles_are_the_same_delaunay_ones_in_any_order(positions):
    x, y = axes(positions)
    expected = reference_triangles(positions)
    triangles = triangulate(x, y)
    assert len(triangles) == len(expected)
    assert as_sets(positions, triangles) == expected
    assert all(cross(*(positions[corner] for corner in triangle)) > 0 for triangle in triangles)
    mesh = delaunay.new_triangulation(x, y)
    delaunay.insert_all(mesh, np.arange(len(x)))
    assert as_sets(positions, delaunay.triangles_of(mesh)) == expected


@given(POSITIONS)
def test_a_taken_position_is_refused(positions):
    mesh = delaunay.build(*axes(positions + positions))
    assert mesh.state["vertices"] == len(positions)
    assert as_sets(positions * 2, delaunay.triangles_of(mesh)) == reference_triangles(positions)


def test_more_edges_than_32_bits_can_number_are_refused():
    axis = np.broadcast_to(np.int32(0), 1 << 29)
    with pytest.raises(TooLargeError, match="triangulated"):
        delaunay.new_triangulation(axis, axis)


def test_triangles_match_scipy():
    positions = np.random.default_rng(0).integers(0, SIDE, (5000, 2))
    ours = triangulate(*axes(positions))
    assert set(map(frozenset, ours)) == set(map(frozenset, Delaunay(positions).simplices))


@pytest.mark.parametrize("shape", [(300, 300), (2, 40000), (1, 70000), (70000, 1)])
def test_a_full_lattice_has_two_triangles_in_each_cell(shape):
    y, x = np.indices(shape, np.int32).reshape(2, -1)
    triangles = triangulate(x, y)
    assert len(triangles) == 2 * (shape[0] - 1) * (shape[1] - 1)
    assert np.all(np.ptp((x + y)[triangles], axis=1) == 1)  # No diagonal meets the last corner.


@given(POSITIONS, st.sampled_from([(np.int32, 3), (np.int32, 1 << 20), (np.int64, 1 << 40)]))
def test_pixels_are_exact(positions, kind):
    dtype, highest = kind
    x, y = axes(positions)
    random = np.random.default_rng(len(positions))
    values = random.integers(0, highest, (len(x), 2), endpoint=True).astype(dtype)
    columns, rows = (
        np.sort(np.r_[axis[:3], random.integers(0, min(axis.max() + 3, SIDE), 7)]).astype(np.int32)
        for axis in (x, y)
    )
    picture = render(x, y, values, columns, rows)
    samples = dict(zip(positions, values[:, 1].tolist(), strict=True))
    triangles = reference_triangles(positions)
    assert picture.dtype == dtype
    assert picture[..., 1].tolist() == [
        [reference_pixel(samples, triangles, (column, row)) for column in columns.tolist()]
        for row in rows.tolist()
    ]


@pytest.mark.parametrize("side", [40, 3000, 6000, 20000])
@pytest.mark.parametrize("highest", [2, 256, 1 << 16, 1 << 20])
def test_triangles_of_every_size_round_exactly(side, highest):
    random = np.random.default_rng(side)
    for _ in range(20):
        a, b, c = positions = random.integers(0, side // 2, (3, 2)) * 2  # Even, for exact halves.
        values = random.integers(0, highest, (3, 1), np.int32)
        middles = (positions + np.roll(positions, 1, axis=0)) // 2
        columns, rows = np.sort(
            np.r_[middles, random.integers(0, side, (60, 2))].T.astype(np.int32)
        )
        point, area = np.meshgrid(columns, rows), cross(a, b, c)
        weights = np.array([cross(point, b, c), cross(point, c, a), cross(point, a, b)])
        inside = (weights * np.sign(area) >= 0).all(axis=0) & (area != 0)
        expected = (2 * values[:, 0] @ weights[:, inside] + area) // (2 * area or 1)
        assert np.array_equal(render(*axes(positions), values, columns, rows)[inside, 0], expected)


@pytest.mark.parametrize("seed", range(12))
def test_tall_slivers_are_exact(seed):
    random = np.random.default_rng(seed)
    positions = sorted({(x, y) for x, y in random.integers(0, (4, 200), (5, 2)).tolist()})
    values = random.integers(0, 1 << 20, (len(positions), 2), np.int32)
    columns, rows = np.array([0, 1, 1, 2, 3][seed % 2 :], np.int32), np.arange(200, dtype=np.int32)
    samples = dict(zip(positions, values[:, 1].tolist(), strict=True))
    triangles = reference_triangles(positions)
    assert render(*axes(positions), values, columns, rows)[..., 1].tolist() == [
        [reference_pixel(samples, triangles, (column, row)) for column in columns.tolist()]
        for row in rows.tolist()
    ]


def test_a_fan_of_slivers_is_drawn_in_few_steps():
    # The renderer reports after each fixed amount of work, so the reports count the work.
    height, reports = 1 << 15, []
    x, y = axes([(0, 0)] + [(1, row) for row in range(height)])
    columns, rows = np.arange(2, dtype=np.int32), np.arange(height, dtype=np.int32)
    with reporting(reports.append):
        picture = render(x, y, y[:, None].copy(), columns, rows)
    assert np.array_equal(picture[:, 1, 0], rows)
    assert len(reports) < 10


def test_positions_picked_by_their_turn_are_still_shuffled():
    # Triangulating takes quadratic time if one of two long lines comes wholly before the other.
    y, x = np.indices((4096, 2), np.int32).reshape(2, -1)
    order = insertion_order(x, y)
    early, late = order[:800], order[-4000:]
    picked = np.r_[early[x[early] == 0], late[x[late] == 1]]
    x, y = x[picked], y[picked]
    assert x[insertion_order(x, y)[:200]].mean() > 0.5


def test_a_large_picture_matches_scipy():
    random = np.random.default_rng(1)
    positions = random.integers(300, 2700, (40, 2))
    values = random.integers(0, 1 << 20, (40, 3)).astype(np.int32)
    lattice = np.arange(3000, dtype=np.int32)
    picture = render(*axes(positions), values, lattice, lattice)[::7, ::7]
    grid = tuple(np.meshgrid(lattice[::7], lattice[::7]))
    linear = griddata(positions, values, grid)
    inside = ~np.isnan(linear[..., 0])
    assert inside.mean() == pytest.approx(ConvexHull(positions).volume / 3000**2, abs=0.01)
    assert np.abs(picture - linear)[inside].max() <= 0.5001
    nearest = griddata(positions, values, grid, method="nearest")
    assert np.mean(picture[~inside] == nearest[~inside]) > 0.999  # SciPy breaks ties otherwise.
