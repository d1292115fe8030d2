"""Keys, limits, admission, errors and encodings."""
