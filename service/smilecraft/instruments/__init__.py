"""What can be valued. Each instrument resolves itself into `parts`, and `catalog` lists them all."""
