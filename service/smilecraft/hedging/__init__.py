"""Delta methods, and the trades that neutralise a book."""
