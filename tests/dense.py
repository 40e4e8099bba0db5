"""The paper's own integral equations for a, b₁, b₂ and b₃, solved densely with NumPy and SciPy alone.

The outcome is normal with mean β₀ + β₁ x and standard deviation exp(β₂); there are no covariates. The time
laws are frozen SciPy distributions. It shares no code, grid or basis with the package.
"""

import numpy as np
from scipy import optimize, stats


class Dense:
    def __init__(self, y, w, delta, time, censoring, low, horizon, level=0.9, cells=120):
        self.y, self.w, self.level = y, np.minimum(w, horizon), level
        self.beyond, self.censored = w >= horizon, (delta == 0) & (w < horizon)
        edges = np.linspace(low, horizon, cells + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        self.x, self.p = np.append(middles, horizon), np.append(np.diff(time.cdf(edges)), time.sf(horizon))
        # C sits on the cells' edges; its last node stands for every time after the horizon.
        self.c = np.append(edges[:-1], [horizon - 1e-9, np.inf])
        self.q = np.diff(censoring.cdf(np.concatenate([[low], middles, [horizon]])), append=1.0)
        self.after = self.x[None, :] > self.c[:-1, None]  # (c, x)
        self.uncensored = 1 - self.q[:-1] @ self.after
        # A censored row's own rule for X > w: midpoints of equal cells, and the horizon.
        cuts = np.linspace(self.w[self.censored], horizon, cells + 1).T
        self.row_x = np.column_stack([(cuts[:, 1:] + cuts[:, :-1]) / 2, cuts[:, -1]])
        self.row_p = np.column_stack([np.diff(time.cdf(cuts)), time.sf(cuts[:, -1])])

    @staticmethod
    def full_score(beta, y, x):
        u = (y - beta[0] - beta[1] * x) / np.exp(beta[2])
        return np.stack(np.broadcast_arrays(u / np.exp(beta[2]), u * x / np.exp(beta[2]), u * u - 1), -1)

    @staticmethod
    def density(beta, y, x):
        return np.exp(-0.5 * ((y - beta[0] - beta[1] * x) / np.exp(beta[2])) ** 2)

    def operator(self, beta):
        """The left side of the equations for a and b₁ as a matrix, and the right side for a."""
        means = beta[0] + beta[1] * self.x
        y = np.linspace(means.min() - 6 * np.exp(beta[2]), means.max() + 6 * np.exp(beta[2]), 80)[:, None]
        f = self.density(beta, y, self.x)
        f /= f.sum(0)
        score = self.full_score(beta, y, self.x)
        matrix, right = np.diag(self.uncensored), np.zeros((len(self.x), 3))
        for mass, after in zip(self.q[:-1], self.after, strict=True):
            posterior = f * self.p * after
            posterior /= posterior.sum(1, keepdims=True)
            matrix += mass * (f * after).T @ posterior
            right += mass * (f * after).T @ np.einsum("yx,yxk->yk", posterior, score)
        return matrix, right

    def interpolate(self, values, x):
        """A function known at the nodes of X; the last value belongs to the horizon alone."""
        inner = values[:-1]
        ends = 2 * inner[0] - inner[1], 2 * inner[-1] - inner[-2]
        step = self.x[1] - self.x[0]
        nodes = np.concatenate([[self.x[0] - step], self.x[:-1], [self.x[-2] + step]])
        return np.where(x >= self.x[-1], values[-1], np.interp(x, nodes, [ends[0], *inner, ends[1]]))

    def at_rows(self, beta, function):
        """function(y, x) where the time is known, and its mean given y and X > w where it is censored."""
        result = function(self.y, self.w)
        y = self.y[self.censored, None]
        posterior = self.row_p * self.density(beta, y, self.row_x)
        result[self.censored] = (posterior * function(y, self.row_x)).sum(1) / posterior.sum(1)
        return result

    def efficient_scores(self, beta):
        a = np.linalg.solve(*self.operator(beta))

        def column(k):
            return self.at_rows(
                beta, lambda y, x: self.full_score(beta, y, x)[..., k] - self.interpolate(a[:, k], x)
            )

        return np.column_stack([column(k) for k in range(3)])

    def b(self, beta, zeta, observed=False, matrix=None):
        means, sigma = beta[0] + beta[1] * self.x, np.exp(beta[2])
        centres = (
            beta[0] + beta[1] * self.c[:-1]
            if observed
            else self.after @ (self.p * means) / (self.after @ self.p)
        )
        gap = np.where(self.after, centres[:, None] - means, 0.0)
        gap = np.vstack([gap, np.zeros(len(self.x))])
        h = (
            stats.norm.cdf((gap + zeta) / sigma) - stats.norm.cdf((gap - zeta) / sigma) - self.level
        )  # given (c, x)

        b1 = np.linalg.solve(self.operator(beta)[0] if matrix is None else matrix, self.q @ h)
        later = (self.c[None, :] >= self.x[:, None]) * self.q  # (x, c): the law of C given C ≥ x
        later /= later.sum(1, keepdims=True)
        seen = (self.x[None, :] <= self.c[:, None]) * self.p
        b2 = np.linalg.solve(seen @ later + np.diag(1 - seen.sum(1)), h @ self.p)
        b3 = self.q @ h @ self.p
        second = np.where(
            self.censored, np.interp(self.w, self.c[:-1], b2[:-1]), self.interpolate(later @ b2, self.w)
        )
        return self.at_rows(beta, lambda y, x: self.interpolate(b1, x)) + second - b3

    def solve(self, observed=False):
        """β̂ by SPARCC from the complete-case fit, then ζ̂."""
        known = ~self.censored
        slope, intercept = np.polyfit(self.w[known], self.y[known], 1)
        start = [intercept, slope, np.log(np.std(self.y[known] - intercept - slope * self.w[known]))]
        beta = optimize.fsolve(lambda beta: self.efficient_scores(beta).mean(0), start, xtol=1e-7)
        matrix, sigma = self.operator(beta)[0], np.exp(beta[2])
        return beta, optimize.brentq(
            lambda z: self.b(beta, z, observed, matrix).mean(), sigma, 8 * sigma, xtol=1e-7
        )
