"""The formulas of the method, on plain arrays: increments, covariances and each estimator."""
