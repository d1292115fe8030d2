"""A surface as text, for a database row and for a saved file alike."""

import json

from smilecraft.market.market import Market
from smilecraft.models.catalog import model_of
from smilecraft.surfaces.surface import Surface, SurfaceSummary

# Raised when older code cannot read what `encode` writes. `decode` goes on reading every earlier form.
FORMAT = 2


def encode(surface: Surface) -> dict[str, str]:
    """The arguments of `decode`, each as JSON."""
    return {
        "summary": surface.summary.model_dump_json(),
        "market": json.dumps(surface.model.market.to_json()),
        "parameters": surface.model.parameters.model_dump_json(),
    }


def decode(summary: str | bytes, market: str | bytes, parameters: str | bytes) -> Surface:
    record = SurfaceSummary.model_validate_json(summary)
    kind = model_of(record.model)
    values = kind.schemas()[1].model_validate_json(parameters)
    return Surface(record, kind(record.model, values, Market.from_json(json.loads(market))))
