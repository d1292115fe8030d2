"""From a snapshot and a request to a fitted model, with the report of its fit."""
