"""Small linear least squares and robust weights, in constant memory and 32-bit floats."""

from math import sqrt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

OUTLIER_SIGMAS = 2.5  # a point keeps its full weight up to here
_MEDIAN_TO_SIGMA = 1.4826
_NEGLIGIBLE = 1e-30


class LeastSquares:
    """Takes one row at a time, by square-root-free Givens rotations (Gentleman 1973).

    Normal equations would square the condition number, which 32 bits cannot afford.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._diagonal = [0.0] * size
        self._upper = [[0.0] * (size + 1) for _ in range(size)]

    def add(self, row: list, weight: float = 1.0) -> None:
        """`row` holds the regressors, then the observation. It is overwritten."""
        diagonal, size = self._diagonal, self.size
        for j in range(size):
            x = row[j]
            weighted = weight * x
            gain = weighted * x
            if gain < _NEGLIGIBLE:
                continue
            total = diagonal[j] + gain
            keep, take = diagonal[j] / total, weighted / total
            diagonal[j] = total
            weight *= keep
            upper = self._upper[j]
            for m in range(j + 1, size + 1):
                value, above = row[m], upper[m]
                row[m] = value - x * above
                upper[m] = keep * above + take * value

    def solve(self, fixed: "dict | None" = None) -> list:
        """The coefficients, with those in `fixed` (index: value) held."""
        if fixed:
            solution = self.holding(fixed).solve()
            return [fixed.get(j, solution[j]) for j in range(self.size)]
        solution = [0.0] * self.size
        for j in range(self.size - 1, -1, -1):
            upper = self._upper[j]
            value = upper[self.size]
            for m in range(j + 1, self.size):
                value -= upper[m] * solution[m]
            solution[j] = value
        return solution

    def holding(self, fixed: dict) -> "LeastSquares":
        """The same problem without the columns in `fixed` (index: value)."""
        reduced = LeastSquares(self.size)
        for j in range(self.size):
            row = self._upper[j][:]
            row[j] = 1.0
            for m, value in fixed.items():
                row[-1] -= row[m] * value
                row[m] = 0.0
            reduced.add(row, self._diagonal[j])
        return reduced

    def stderr(self, j: int) -> float:
        """The standard error of coefficient j if weights are 1 / variance; 0 if it is held."""
        inverse = [0.0] * self.size  # row j of the inverse of the unit triangle
        inverse[j] = 1.0
        variance = 0.0
        for m in range(j, self.size):
            for between in range(j, m):
                inverse[m] -= inverse[between] * self._upper[between][m]
            if self._diagonal[m]:
                variance += inverse[m] * (inverse[m] / self._diagonal[m])
        return sqrt(variance)


def robust_weight(residual: float, scale: float) -> float:
    """1 for ordinary residuals, so clean data loses next to nothing; then a Cauchy tail."""
    excess = abs(residual) / (OUTLIER_SIGMAS * scale)
    return 1.0 if excess <= 1.0 else 1.0 / (excess * excess)


def robust_scale(sizes: "array[float]", count: int) -> float:
    """The scatter, at least 1, from `count` absolute residuals in sigmas. Reorders them."""
    return max(1.0, _MEDIAN_TO_SIGMA * median(sizes, count))


def median(sizes: "array[float]", count: int) -> float:
    """The median of the first `count` values, in place. Reorders them."""
    middle, low, high = count // 2, 0, count - 1
    while low < high:  # Hoare's selection of the median
        pivot, left, right = sizes[middle], low, high
        while left <= right:
            while sizes[left] < pivot:
                left += 1
            while pivot < sizes[right]:
                right -= 1
            if left <= right:
                sizes[left], sizes[right] = sizes[right], sizes[left]
                left += 1
                right -= 1
        if right < middle:
            low = left
        if middle < left:
            high = right
    return sizes[middle]
