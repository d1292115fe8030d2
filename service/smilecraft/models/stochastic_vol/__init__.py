"""Models whose variance is random."""
