"""The default model. Start at `model`."""
