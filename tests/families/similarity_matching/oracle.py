"""The networks of Qin et al. (2021) in plain NumPy, in the paper's symbols. No product code."""

import numpy as np


def solve(W, M, b, X, alpha=0.0, beta_1=0.0, beta_2=0.0):
    """The fixed point of Eqs. 7 and 19 for each row of X, by coordinate descent."""
    drive, A = X @ W.T - alpha * b - beta_1, M + beta_2 * np.eye(len(M))
    Y = np.zeros_like(drive)
    for _ in range(5000):
        before = Y.copy()
        for i, row in enumerate(A):
            Y[:, i] = np.maximum(Y[:, i] + (drive[:, i] - Y @ row) / row[i], 0)
        if np.abs(Y - before).max() <= 1e-7 * Y.max():
            return Y
    raise AssertionError("coordinate descent did not converge")


def relax(W, M, b, x, h, steps, alpha=0.0, beta_1=0.0, beta_2=0.0):
    """So many Euler steps of Eqs. 7 and 19, from rest."""
    drive, own = W @ x - alpha * b - beta_1, np.diag(M)
    u, y = np.full(len(M), -beta_1), np.zeros(len(M))
    for _ in range(steps):
        u += h * (drive - u - M @ y + own * y)
        y = np.maximum(u / (beta_2 + own), 0)
    return y


def learn(W, M, b, x, y, eta, alpha=0.0):
    """Eq. 8 without noise."""
    return W + eta * (np.outer(y, x) - W), M + eta * (np.outer(y, y) - M), b + eta * (alpha * y - b)


def learn_linear(W, M, x, eta, rule):
    y = np.linalg.solve(M, W @ x)
    if rule == "sanger":
        return W + eta * (np.outer(y, x) - np.tril(np.outer(y, y)) @ W), M
    W, M, _ = learn(W, M, 0, x, y, eta)
    return W, np.tril(M) if rule == "triangular-matching" else M
