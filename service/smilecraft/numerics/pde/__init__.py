"""Kernels for the forward and backward equations, and for fitting a local volatility through them."""
