"""What a model is fitted to, and the optimisers that fit it."""
