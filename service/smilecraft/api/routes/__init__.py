"""One router for each resource. An endpoint parses, calls one function and returns."""
