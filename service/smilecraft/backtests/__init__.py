"""Hedging and prediction studies, and simulated markets to run them on."""
