"""Kernels for formulas, special functions, splines and linear algebra."""
