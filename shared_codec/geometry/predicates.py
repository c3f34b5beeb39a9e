"""Exact tests on lattice positions whose coordinates differ by at most ``2**20``."""

from shared_codec.kernels.decorators import inline

#: ``(x, y)``, both int64.
Position = tuple[int, int]

_DIGIT_BITS = 20
_DIGIT_MASK = (1 << _DIGIT_BITS) - 1
_ROW_SHIFT = 32


@inline
def cross(a: Position, b: Position, c: Position) -> int:
    """Return twice the signed area of a triangle; if positive, `c` is *left* of `a` to `b`."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


@inline
def dot(origin: Position, a: Position, b: Position) -> int:
    """Return the scalar product of the vectors from `origin` to `a` and to `b`."""
    return (a[0] - origin[0]) * (b[0] - origin[0]) + (a[1] - origin[1]) * (b[1] - origin[1])


@inline
def squared_distance(a: Position, b: Position) -> int:
    """Return the square of the distance from `a` to `b`."""
    return dot(a, b, b)


@inline
def raster_rank(position: Position) -> int:
    """Return a number that grows in raster order."""
    return (position[1] << _ROW_SHIFT) + position[0]


@inline
def in_circle(a: Position, b: Position, c: Position, point: Position) -> bool:
    """Tell whether `point` is inside the circle through a triangle of positive area.

    Of four distinct positions on one circle, the last in raster order counts as just outside the
    circle through the other three. That makes the Delaunay triangulation unique.
    """
    weight_a, weight_b, weight_c = cross(point, b, c), cross(point, c, a), cross(point, a, b)
    lift_a = squared_distance(point, a)
    lift_b = squared_distance(point, b)
    lift_c = squared_distance(point, c)
    # The determinant has up to 83 bits, so it is summed as two digits.
    low = (
        (lift_a & _DIGIT_MASK) * weight_a
        + (lift_b & _DIGIT_MASK) * weight_b
        + (lift_c & _DIGIT_MASK) * weight_c
    )
    high = (
        (lift_a >> _DIGIT_BITS) * weight_a
        + (lift_b >> _DIGIT_BITS) * weight_b
        + (lift_c >> _DIGIT_BITS) * weight_c
        + (low >> _DIGIT_BITS)
    )
    if high | (low & _DIGIT_MASK):
        return high >= 0
    last = max(raster_rank(a), raster_rank(b), raster_rank(c), raster_rank(point))
    return (
        (last == raster_rank(a) and weight_a > 0)
        or (last == raster_rank(b) and weight_b > 0)
        or (last == raster_rank(c) and weight_c > 0)
    )
