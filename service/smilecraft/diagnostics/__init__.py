"""Views that show whether a surface can be trusted."""
