"""Textbook formulas, written apart from the product's."""

import numpy as np
from scipy.stats import norm


def black_scholes(spot, strike, years, rate, dividend_yield, sigma, is_call=True):
    forward, total_vol, sign = (
        spot * np.exp((rate - dividend_yield) * years),
        sigma * np.sqrt(years),
        np.where(is_call, 1, -1),
    )
    d1 = np.log(forward / strike) / total_vol + total_vol / 2
    return (
        np.exp(-rate * years)
        * sign
        * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - total_vol)))
    )


def absolute_diffusion_call(spot, strike, years, rate=0.06, diffusion=40.0):
    """Cox and Ross (1976): dS = rS dt + diffusion dW, absorbed at zero, by reflection."""
    spread, discounted = (
        diffusion * np.sqrt(-np.expm1(-2 * rate * years) / (2 * rate)),
        strike * np.exp(-rate * years),
    )

    def normal_call(start):
        return (start - discounted) * norm.cdf((start - discounted) / spread) + spread * norm.pdf(
            (start - discounted) / spread
        )

    return normal_call(spot) - normal_call(-spot)


def binomial_put(spot, strike, years, rate, dividend_yield, sigma, steps=400):
    """The American and the European, on one Cox-Ross-Rubinstein tree."""
    step = years / steps
    up = np.exp(sigma * np.sqrt(step))
    chance = (np.exp((rate - dividend_yield) * step) - 1 / up) / (up - 1 / up)
    values = np.tile(np.maximum(strike - spot * up ** np.arange(-steps, steps + 1, 2), 0), (2, 1))
    for level in range(steps - 1, -1, -1):
        values = np.exp(-rate * step) * (chance * values[:, 1:] + (1 - chance) * values[:, :-1])
        values[0] = np.maximum(values[0], strike - spot * up ** np.arange(-level, level + 1, 2))
    return values[:, 0]
