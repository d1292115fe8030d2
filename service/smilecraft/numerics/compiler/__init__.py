"""What makes a kernel: the decorator, the cache of machine code and the SIMD type."""
