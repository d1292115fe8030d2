"""The grid for the spot and a random variance. With the variance held, it also serves what the one-factor grids do not."""
