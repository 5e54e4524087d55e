"""What the shape of a curve says: whether it is lit, its signs, its spikes and its steps."""

from ivcore.points import BATCH, Points
from ivcore.regression import median

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

_CLEAR_SIGMAS = 5.0
_LIT_SHARE = 0.001  # of the largest current; less may be an ammeter's offset
_MIN_V_OC_SHARE = 0.05  # of the largest voltage
_REVERSE_GROWTH = 2.0  # the most that a reversed cell's current grows beyond I_sc
_SPIKE_SHARE = 0.002  # of the plateau's current
_STEP_SHARE = 0.01  # of the plateau's current


def signs(points: Points) -> tuple:
    """(lit, sign of V, sign of I): the factors that make a cell deliver at V > 0, I < 0.

    A curve is lit if it passes the origin on one side, by more than its noise. Unless it is
    lit, both signs are 1.
    """
    v, i, count = points.v, points.i, points.count
    third = count // 3
    votes = sum(1 for n in range(third) if i[count - 1 - n] >= i[n])
    rising = 1 if 2 * votes >= third else -1
    nearest = min(range(count), key=lambda n: abs(v[n]))
    first = max(0, min(nearest - 1, count - 3))
    at_zero = rising * sorted(i[first : first + 3])[1]
    v_sign = 1 if at_zero < 0 else -1
    i_sign = rising * v_sign
    floor = max(_LIT_SHARE, 2.0 * noise(points))
    delivering = sum(
        1 for n in range(count) if i_sign * i[n] < -floor and v_sign * v[n] > _MIN_V_OC_SHARE
    )
    lit = delivering >= 3 and abs(at_zero) > floor
    if v_sign < 0 and rising * sorted(i[count - 3 : count])[1] > _REVERSE_GROWTH * at_zero:
        lit = False  # that is the forward branch of a dark diode with an offset
    return (True, v_sign, i_sign) if lit else (False, 1, 1)


def turn(points: Points, v_sign: int, i_sign: int, flags: list) -> None:
    """Multiply by the signs, keep the points sorted, and flag what changed."""
    if v_sign < 0:
        flags.append("voltage_flipped")
    if i_sign < 0:
        flags.append("current_flipped")
    for n in range(points.count):
        points.v[n] *= v_sign
        points.i[n] *= i_sign
    if v_sign < 0:
        for column in (points.v, points.i, points.sigma_i):
            for n in range(points.count // 2):
                m = points.count - 1 - n
                column[n], column[m] = column[m], column[n]


def noise(points: Points) -> float:
    """The current's scatter, from each point's distance to the chord of its neighbours."""
    v, i = points.v, points.i
    for n in range(1, points.count - 1):
        span = v[n + 1] - v[n - 1]
        share = (v[n] - v[n - 1]) / span if span else 0.5
        points.scratch[n - 1] = abs(i[n] - i[n - 1] - share * (i[n + 1] - i[n - 1]))
    return 1.2 * median(points.scratch, points.count - 2)


def plateau(points: Points) -> float:
    """Roughly I_sc: the delivered current at the first three points of positive voltage."""
    first = 0
    while first < points.count - 3 and points.v[first] < 0:
        first += 1
    return -sorted(points.i[first : first + 3])[1]


def is_convex(points: Points, first: int, last: int) -> bool:
    """Whether no point between two indices is above the chord of its neighbours."""
    v, i, limit = points.v, points.i, _SPIKE_SHARE * plateau(points)
    return all(
        (i[n] - limit - i[n - 1]) * (v[n + 1] - v[n - 1])
        <= (i[n + 1] - i[n - 1]) * (v[n] - v[n - 1])
        for n in range(first + 1, last)
    )


def drop_spikes(points: Points) -> "Generator[None, None, int]":
    """Leave out points that break the rise of the current, and count them."""
    v, i, count = points.v, points.i, points.count
    limit = max(_CLEAR_SIGMAS * noise(points), _SPIKE_SHARE * abs(plateau(points)))
    spikes = set()
    for n in range(count - 1):
        if n % (4 * BATCH) == 0:
            yield None
        if i[n] - i[n + 1] > limit and n not in spikes:  # one of the two is wrong
            high = n + 2 < count and i[n] - i[n + 2]
            low = n > 0 and i[n - 1] - i[n + 1]
            if n == 0 or n + 2 == count:
                blame_first = high > 0.5 * limit if n == 0 else low < 0
            else:
                blame_first = high > low
            spikes.add(n if blame_first else n + 1)
    kept = 0
    for n in range(count):
        if n not in spikes:
            v[kept], i[kept], points.sigma_i[kept] = v[n], i[n], points.sigma_i[n]
            kept += 1
    points.count = kept
    return len(spikes)


def has_steps(points: Points) -> "Generator[None, None, bool]":
    """Whether two neighbours stand above the lower convex hull of the delivering points.

    One diode with any resistances gives a convex curve. Shade, a cracked cell or a barrier at
    a contact does not. Three-point medians keep a spike from bending the hull.
    """
    v, i = points.v, points.i
    limit = _STEP_SHARE * plateau(points) + _CLEAR_SIGMAS * noise(points)
    smooth = points.scratch
    hull: list = []
    for n in range(1, points.count - 1):
        if n % BATCH == 0:
            yield None
        smooth[n] = sorted((i[n - 1], i[n], i[n + 1]))[1]
        if v[n] < 0:
            continue
        while len(hull) > 1 and _height(points, hull[-2], hull[-1], n) >= 0:
            hull.pop()
        hull.append(n)
        if smooth[n] > 0:
            break
    for left, right in zip(hull, hull[1:]):
        yield None
        for n in range(left + 1, right - 1):
            if min(_height(points, left, m, right) for m in (n, n + 1)) > limit:
                return True
    return False


def _height(points: Points, left: int, n: int, right: int) -> float:
    """How far smoothed point n is above a chord. Discounted where voltage noise could do it."""
    v, i = points.v, points.scratch
    if v[right] == v[left]:
        return 0.0
    slope = (i[right] - i[left]) / (v[right] - v[left])
    height = i[n] - i[left] - slope * (v[n] - v[left])
    return min(height, max(0.0, height - 0.005 * abs(slope * v[n])))
