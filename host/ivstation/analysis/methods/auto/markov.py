"""The covariance of residuals that hold white noise and a first-order autoregressive process.

A residual is a_k x_k + e_k, where x_k = rho x_(k-1) + (a step of variance q), and e is white.
The precision matrix of x is tridiagonal, so the algebra takes time linear in the points.
Its arrays are indexed by curve, vector and point, with the points in the order measured.
"""

import numpy as np

from ivstation.curve import Array


class Tridiagonal:
    """Positive definite matrices, one a curve, factored end to end in one call of LAPACK."""

    def __init__(self, diagonal: Array, beside: Array) -> None:
        from scipy.linalg import lapack  # slow to import, and most curves never need it

        self._solve = lapack.dpttrs
        band = np.zeros_like(diagonal)
        band[..., :-1] = beside
        pivot, lower, failed = lapack.dpttrf(diagonal.ravel(), band.ravel()[:-1])
        if failed or not np.isfinite(pivot).all():
            raise np.linalg.LinAlgError("the noise's precision is not positive definite")
        self.pivot = pivot.reshape(diagonal.shape)
        self.lower = np.append(lower, 0).reshape(diagonal.shape)

    def solve(self, vectors: Array, factor: Array | float = 1.0) -> Array:
        """The inverse times each vector, which is first multiplied by `factor`."""
        curves, count, points = vectors.shape
        columns = np.empty((count, curves, points))
        np.multiply(vectors, factor, out=columns.swapaxes(0, 1))
        if not np.isfinite(columns.sum()):  # a NaN would reach the next curve
            columns[~np.isfinite(columns)] = 0
        pivot, lower = self.pivot.ravel(), self.lower.ravel()[:-1]
        solved, _ = self._solve(pivot, lower, columns.reshape(count, -1).T, overwrite_b=True)
        return solved.T.reshape(columns.shape).swapaxes(0, 1)


class Covariance:
    """The covariance of each curve's residuals. `white` is the precision of e, 0 for padding."""

    def __init__(self, white: Array, a: Array, q: Array, rho: Array) -> None:
        self.white, self.a, self.q, self.rho = white, a, q, rho
        self.inner = np.ones(a.shape[-1])
        self.inner[[0, -1]] = 0
        self.prior = (1 + rho**2 * self.inner) / q
        self.diagonal = self.prior + a * a * white
        self.posterior = Tridiagonal(self.diagonal, -rho / q)

    def split(self, vectors: Array) -> tuple[Array, Array]:
        """The x that each vector suggests, and the inverse covariance times the vector."""
        x = self.posterior.solve(vectors, self.a * self.white)
        rest = self.a * x
        np.subtract(vectors, rest, out=rest)
        return x, np.multiply(rest, self.white, out=rest)

    def doubt(self) -> tuple[Array, Array]:
        """The variance of each x given the points, and its covariance with the next."""
        backward = Tridiagonal(self.diagonal[..., ::-1], -self.rho / self.q).pivot[..., ::-1]
        variance = 1 / (self.posterior.pivot + backward - self.diagonal)
        return variance, -self.posterior.lower[..., :-1] * variance[..., 1:]

    def change_with_rho(self, x: Array) -> Array:
        """The covariance's derivative by rho, times the inverse covariance times the residuals."""
        pull = -2 * self.rho * self.inner * x
        pull[..., 1:] += x[..., :-1]
        pull[..., :-1] += x[..., 1:]
        return self.a * Tridiagonal(self.prior, -self.rho / self.q).solve(pull, 1 / self.q)

    def whitened(self, vectors: Array) -> Array:
        """What the earlier points do not predict, over its spread: a Kalman filter's output."""
        x, pivot, lower = self.split(vectors)[0], self.posterior.pivot, self.posterior.lower
        known = pivot[..., :-1] - self.rho**2 / self.q  # precision of x from the points so far
        filtered = pivot[..., :-1] * (x[..., :-1] + lower[..., :-1] * x[..., 1:]) / known
        surprise = vectors.copy()
        surprise[..., 1:] -= self.a[..., 1:] * self.rho * filtered
        spread = np.concatenate([self.q / (1 - self.rho**2), self.rho**2 / known + self.q], axis=2)
        return surprise * np.sqrt(self.white / (1 + self.white * self.a**2 * spread))

    def log_determinant(self) -> Array:
        """Of the covariance over that of its white part, one number a curve."""
        total = np.log(self.posterior.pivot * self.q).sum(axis=2, keepdims=True)
        return (total - np.log1p(-(self.rho**2)))[:, 0, 0]
