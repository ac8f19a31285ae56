import numpy as np

from nowbench_models.regression.terms import basis, curvature, tensor_product

X = np.linspace(2, 9, 50)


def test_the_basis_at_the_ends_by_hand():
    ends = basis(X, 5)[[0, -1]]
    np.testing.assert_allclose(ends, np.array([[1, 4, 1, 0, 0], [0, 0, 1, 4, 1]]) / 6, atol=1e-12)


def test_a_ridge_on_the_curvature_is_a_p_spline():
    y, b, second = np.sin(X), basis(X, 12), np.diff(np.eye(12), 2, axis=0)
    p_spline = b @ np.linalg.solve(b.T @ b + 3 * second.T @ second, b.T @ y)
    x = np.column_stack([np.ones(50), X, curvature(X, 12)])
    ridge = x @ np.linalg.solve(x.T @ x + np.diag([0, 0] + [3] * 10), x.T @ y)
    np.testing.assert_allclose(ridge, p_spline, atol=1e-9)


def test_the_interaction_holds_no_main_effects():
    x, y = np.indices((9, 6)).reshape(2, -1)
    columns = tensor_product(x, y, 4).reshape(9, 6, 16)
    assert np.linalg.matrix_rank(columns.reshape(54, 16)) == 9
    for axis in (0, 1):
        np.testing.assert_allclose(columns.sum(axis=axis), 0, atol=1e-12)
