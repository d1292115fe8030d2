"""What a model stands for: how the spot moves, or a smile. Engines value parts under these."""
