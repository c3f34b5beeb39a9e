import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage import data

from shared_codec.coders import mesh
from shared_codec.container.limits import MAX_CODE
from shared_codec.encoding.mesh_search import search, within_bytes, within_error
from shared_codec.encoding.mesh_search.lattice import LatticeMesh
from shared_codec.encoding.mesh_search.search import stored_size
from shared_codec.geometry.render import render
from shared_codec.kernels.progress import reporting

CAT = data.chelsea()[::3, ::3].astype(np.int32)


def drawn(points, shape):
    rows, columns = (np.arange(length, dtype=np.int32) for length in shape[:2])
    return render(*points, columns, rows)


def picture_of(pieces, shape, complete=True):
    return drawn(mesh.decode(b"".join(pieces), complete, shape[:2], shape[2], 1 << 28), shape)


def error_of(pieces, picture, valid=None):
    squares = np.square(picture_of(pieces, picture.shape) - picture, dtype=float)
    return squares.mean() if valid is None else squares[valid].mean()


@st.composite
def pictures(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    sides = st.sampled_from([1, 2, 3, 9, 24])
    shape = draw(sides), draw(sides), draw(st.integers(1, 5))
    picture = random.integers(0, draw(st.sampled_from([1, 2, 256, MAX_CODE + 1])), shape)
    valid = random.random(shape[:2]) < draw(st.sampled_from([0.1, 0.7, 1]))
    valid.flat[random.integers(valid.size)] = True
    return picture.astype(np.int32), valid


@given(pictures(), st.sampled_from([0, 8, 20, 100, 100000]))
def test_any_picture_fits_its_budget_or_is_one_sample(source, budget):
    picture, valid = source
    pieces = within_bytes(picture, budget, valid=valid, effort=1)
    points = mesh.decode(b"".join(pieces), True, valid.shape, picture.shape[2], 1 << 28)
    assert stored_size(pieces) <= budget or len(points.x) == 1
    assert budget < 100000 or error_of(pieces, picture, valid) == 0


@given(pictures(), st.sampled_from([0, 1e-6, 0.01, 0.3, 2]))
def test_any_picture_keeps_its_error(source, share):
    picture, valid = source
    limit = share * picture[valid].var()
    pieces = within_error(picture, limit, valid=valid, effort=1)
    assert error_of(pieces, picture, valid) <= limit


def test_budgets_are_used_and_more_bytes_are_better():
    errors = []
    for budget in (40, 150, 600):
        pieces = within_bytes(CAT, budget, effort=1)
        assert 0.95 * budget <= stored_size(pieces) <= budget
        errors.append(error_of(pieces, CAT))
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]


def test_a_tiny_mesh_beats_webp(tmp_path):
    image = Image.fromarray(CAT.astype(np.uint8))
    image.save(tmp_path / "cat.webp", quality=0, method=6)
    size = (tmp_path / "cat.webp").stat().st_size
    theirs = np.mean(np.square(np.asarray(Image.open(tmp_path / "cat.webp")) - CAT))
    assert error_of(within_bytes(CAT, size - 17, effort=1), CAT) < theirs


def test_the_two_goals_agree_and_repeat():
    pieces = within_bytes(CAT, 500, effort=1)
    assert within_bytes(CAT, 500, effort=1) == pieces
    assert 430 < stored_size(within_error(CAT, error_of(pieces, CAT), effort=1)) < 570


def test_a_small_error_takes_fewer_bytes_than_none():
    patch = np.ascontiguousarray(CAT[:48, :48, 1:2])
    sizes = [stored_size(within_error(patch, error, effort=1)) for error in (0, 1, 4, 16)]
    assert np.all(np.divide(sizes[1:], sizes[:-1]) < 0.85)


def test_invalid_pixels_have_no_say():
    valid = np.indices(CAT.shape[:2]).sum(axis=0) % 40 < 25
    noise = np.random.default_rng(0).integers(0, MAX_CODE, CAT.shape, np.int32)
    pieces = within_bytes(np.where(valid[..., None], CAT, noise), 400, valid=valid, effort=1)
    whole = within_bytes(CAT, 400, effort=1)
    assert error_of(pieces, CAT, valid) < 1.1 * error_of(whole, CAT, valid)


def test_a_picture_without_valid_pixels_is_one_sample():
    nothing = np.zeros(CAT.shape[:2], bool)
    assert within_bytes(CAT, 100, valid=nothing) == within_error(CAT, 0, valid=nothing)


@pytest.mark.parametrize("colours", [1, 3])
def test_opaque_stays_opaque(colours):
    picture = np.dstack([CAT[..., :colours], np.full(CAT.shape[:2], 255, np.int32)])
    assert np.all(picture_of(within_bytes(picture, 300, effort=1), picture.shape)[..., -1] == 255)


def test_a_large_picture_is_as_good_as_a_small_one():
    large = CAT.repeat(9, axis=0).repeat(9, axis=1)
    errors = [error_of(within_bytes(each, 150, effort=1), each) for each in (CAT, large)]
    assert errors[1] < 1.15 * errors[0]


def test_large_payloads_have_layers(monkeypatch):
    monkeypatch.setattr(search, "_MIN_PROGRESSIVE_COUNT", 500)
    pieces = within_bytes(CAT, 2000, effort=1)
    assert stored_size(pieces) <= 2000
    preview = np.mean(np.square(picture_of(pieces[:-1], CAT.shape, complete=False) - CAT))
    assert error_of(pieces, CAT) < preview < CAT.var(axis=(0, 1)).mean() / 2
    assert len(within_bytes(CAT, 2000, effort=1, progressive=False)) == 1


def test_the_equations_track_the_rendered_error():
    deep = CAT * 256  # So that rounding plays no part.
    fitted = LatticeMesh(deep, np.ones(CAT.shape[:2], bool), (0, 65535), pitch=4, seeds=300)
    for _ in range(10):
        fitted.sweep(200, heat=0.05)
    vertices, vertex_mesh = fitted.vertices(), fitted.fit.mesh
    x, y = vertex_mesh.x[vertices], vertex_mesh.y[vertices]
    assert np.all((x % 4 == 0) | (x == CAT.shape[1] - 1))
    picture = drawn((x, y, np.rint(fitted.fit.values[vertices]).astype(np.int32)), CAT.shape)
    assert fitted.squared_error() == pytest.approx(
        np.square(picture - deep, dtype=float).sum(), 1e-4
    )


def test_progress_rises_to_the_end():
    fractions = []
    with reporting(fractions.append):
        within_bytes(CAT, 200, effort=1)
    assert np.all(np.diff(fractions) > -1e-9)
    assert 0 <= fractions[0] < 0.5 < fractions[-2] < fractions[-1] == 1
