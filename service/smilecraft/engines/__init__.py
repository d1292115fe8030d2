"""Numerical methods: they value options in a market, under one volatility each or a local volatility."""
