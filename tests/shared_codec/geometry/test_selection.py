import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

from shared_codec.geometry import delaunay
from shared_codec.geometry.fitting import Fitting
from shared_codec.geometry.points import Points
from shared_codec.geometry.region import Region
from shared_codec.geometry.removal import hull_corners, remove_cheapest
from shared_codec.geometry.render import render
from shared_codec.geometry.selection import bound_error, importance_order, optimise, thin_picture

CAMERA = data.camera()[60:188, 160:288, None].astype(np.int32)


def drawn(points, shape):
    return render(*points, *(np.arange(side, dtype=np.int32) for side in shape[1::-1]))


def squared_error(points, picture, valid=...):
    return np.square(drawn(points, picture.shape) - picture, dtype=float)[valid].sum()


@st.composite
def pictures(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    height, width = (draw(st.sampled_from([1, 2, 3, 9, 20])) for _ in range(2))
    highest = draw(st.sampled_from([1, 3, 256, 1 << 20]))
    picture = random.integers(0, highest, (height, width, draw(st.integers(1, 3))), np.int32)
    y, x = np.indices((height, width))
    masks = [
        x >= 0,
        x == y,
        x + 2 * y == 8,
        np.hypot(x - 9, y - 9) < 10,
        random.random(x.shape) < 0.3,
    ]
    valid = draw(st.sampled_from(masks))
    valid.flat[0] |= not valid.any()
    return picture, valid


def check_choice(points, picture, valid):
    assert len(set(zip(points.x, points.y, strict=True))) == len(points.x)
    assert valid[points.y, points.x].all()
    assert all(array.dtype == np.int32 for array in points)
    assert np.all(points.codes >= picture[valid].min(axis=0))
    assert np.all(points.codes <= picture[valid].max(axis=0))


@settings(max_examples=150)
@given(pictures(), st.integers(1, 8) | st.integers(1, 400), st.integers(0, 2))
def test_exactly_so_many_valid_pixels_are_chosen(case, count, effort):
    picture, valid = case
    if effort:
        points = optimise(picture, count, effort, valid)
    else:
        points = thin_picture(picture, count, valid)
        assert np.array_equal(points.codes, picture[points.y, points.x])
    assert len(points.x) == min(count, valid.sum())
    check_choice(points, picture, valid)


@settings(max_examples=150)
@given(pictures(), st.sampled_from([0, 1, 40, 300_000, 1 << 40]))
def test_the_bound_holds(case, max_error):
    picture, valid = case
    points = bound_error(picture, max_error, valid)
    check_choice(points, picture, valid)
    assert np.abs(drawn(points, picture.shape) - picture)[valid].max() <= max_error


@settings(max_examples=100)
@given(pictures())
def test_running_sums_give_the_error_of_the_picture(case):
    picture, valid = case
    region = Region(picture % 256, valid)
    if region.size < 2:
        return
    fitting = Fitting(region.picture, region.valid, region.corners)
    fitting.refine(12)
    fitting.relocate()
    mesh, values = fitting.surface.mesh, fitting.surface.values
    fine = Points(mesh.x, mesh.y, np.rint(values * 2**30).astype(np.int64))
    errors = (drawn(fine, region.valid.shape) / 2**30 - region.picture)[region.valid]
    assert fitting.squared_error() == pytest.approx(np.square(errors).sum(), abs=1e-3)


@given(st.integers(0, 2**32), st.integers(0, 40))
def test_removal_leaves_the_delaunay_triangulation_of_the_rest(seed, count):
    random = np.random.default_rng(seed)
    y, x = np.divmod(random.permutation(64)[:45].astype(np.int32), 8)
    mesh = delaunay.build(x, y)
    corners = len(hull_corners(mesh))
    removed = remove_cheapest(mesh, count, lambda some: random.random(len(some)), 0.2)
    kept = np.delete(np.arange(len(x)), removed)
    assert len(kept) == max(count, corners)
    expected = kept[delaunay.triangulate(x[kept], y[kept])]
    assert sorted(map(sorted, delaunay.triangles_of(mesh).tolist())) == sorted(
        map(sorted, expected.tolist())
    )


def test_fitted_values_are_the_least_squares_ones():
    picture = CAMERA[:40, :50]
    region = Region(picture, None)
    fitting = Fitting(region.picture, region.valid, region.corners)
    fitting.refine(30)
    fitting.surface.levels.lowest[:], fitting.surface.levels.highest[:] = -1000, 1000
    fitting.fit_values(40)
    x, y, _ = fitting.points()
    basis = drawn(Points(x, y, np.eye(30, dtype=np.int64) << 30), picture.shape) / 2**30
    expected = np.linalg.lstsq(basis.reshape(-1, 30), picture.reshape(-1, 1))[0]
    assert fitting.surface.values == pytest.approx(expected, abs=1e-3)


def test_steps_keep_to_the_levels_and_leave_a_copy_alone():
    region = Region(CAMERA, None)
    fitting = Fitting(region.picture, region.valid, region.corners)
    fitting.refine(100)
    fitting.fit_values()
    before = fitting.copy()
    fitting.relocate()
    assert (
        CAMERA.min() <= fitting.surface.values.min() <= fitting.surface.values.max() <= CAMERA.max()
    )
    assert fitting.squared_error() < 0.9 * before.squared_error()


def test_more_effort_gives_a_better_picture():
    errors = [squared_error(optimise(CAMERA, 300, effort), CAMERA) for effort in (1, 2, 3)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[1] < 0.7 * squared_error(thin_picture(CAMERA, 300), CAMERA)


def test_invalid_pixels_have_no_influence():
    valid = np.random.default_rng(0).random(CAMERA.shape[:2]) < 0.7
    spoilt = np.where(valid[..., None], CAMERA, 9999)
    for ours, theirs in zip(*(optimise(p, 99, 1, valid) for p in (CAMERA, spoilt)), strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("shape", [(1, 41), (41, 1), (41, 41)])
def test_a_roof_needs_only_its_corners(shape):
    picture = 7 * abs(np.indices(shape)[np.argmax(shape), ..., None] - 13).astype(np.int32)
    count = 6 if min(shape) > 1 else 3
    assert squared_error(thin_picture(picture, count + 3 * (count > 3)), picture) < picture.size
    assert len(bound_error(picture, 0).x) <= 2 * count


@given(pictures(), st.sampled_from([1, 50_000]), st.integers(1, 2))
def test_importance_order_is_a_permutation(case, spacing, effort):
    picture, valid = case
    y, x = np.array(np.nonzero(valid), np.int32)
    order = importance_order(Points(x * spacing, y * spacing, picture[y, x]), effort=effort)
    assert sorted(order) == list(range(len(x)))


@pytest.mark.parametrize("spacing", [1, 8000])
def test_important_samples_make_the_better_preview(spacing):
    points = thin_picture(CAMERA, 1500)
    order = importance_order(Points(points.x * spacing, points.y * spacing, points.codes))
    error = squared_error(points.take(order[:200]), CAMERA)
    assert error < 1.15 * squared_error(thin_picture(CAMERA, 200), CAMERA)
