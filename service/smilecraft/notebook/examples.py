"""The backtests that ship with the package."""

from pathlib import Path

from smilecraft.errors import InvalidInput

_PACKAGE = Path(__file__).parents[1]


def example_path(name: str) -> Path:
    """`which_delta`, with or without `examples/` and `.json`."""
    # The wheel carries them inside the package; a checkout has them at its top.
    packaged = _PACKAGE / "examples"
    folder = packaged if packaged.is_dir() else _PACKAGE.parents[1] / "examples"
    paths = {path.stem: path for path in sorted(folder.glob("*.json"))}
    stem = Path(name).as_posix().removeprefix("examples/").removesuffix(".json")
    if stem not in paths:
        raise InvalidInput("unknown_example", f"No example is named {name!r}. These are: {', '.join(paths)}.")
    return paths[stem]
