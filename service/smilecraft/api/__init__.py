"""The HTTP API. `routes` has a router for each resource, and `http` what they all share."""
