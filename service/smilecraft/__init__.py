"""Option pricing and risk: volatility surfaces, Greeks, hedges and backtests.

    import smilecraft as sc

    chain = sc.read_chain("spx_quotedata.csv")
    surface = sc.fit(chain)
    surface.price(chain.quotes)
    surface.plot()

Each name loads when it is first used. The instruments, such as `sc.Vanilla`, are those of the catalog.
"""

import importlib
from typing import TYPE_CHECKING, Any

from smilecraft import _release1

if TYPE_CHECKING:
    from smilecraft.errors import InvalidInput as InvalidInput
    from smilecraft.errors import Refusal as Refusal
    from smilecraft.notebook.backtests import backtest as backtest
    from smilecraft.notebook.backtests import simulated_history as simulated_history
    from smilecraft.notebook.chains import Chain as Chain
    from smilecraft.notebook.chains import read_chain as read_chain
    from smilecraft.notebook.chains import read_chains as read_chains
    from smilecraft.notebook.implied import implied_pairs as implied_pairs
    from smilecraft.notebook.implied import implied_vols as implied_vols
    from smilecraft.notebook.notices import SmilecraftWarning as SmilecraftWarning
    from smilecraft.notebook.portfolios import Portfolio as Portfolio
    from smilecraft.notebook.surface import Surface as Surface
    from smilecraft.notebook.surface import fit as fit
    from smilecraft.notebook.surface import list_models as list_models
    from smilecraft.notebook.underlyings import LiveUnderlying as LiveUnderlying

__version__ = "0.1.0"

_HOMES = {
    "read_chain": "notebook.chains",
    "read_chains": "notebook.chains",
    "Chain": "notebook.chains",
    "fit": "notebook.surface",
    "Surface": "notebook.surface",
    "list_models": "notebook.surface",
    "LiveUnderlying": "notebook.underlyings",
    "Portfolio": "notebook.portfolios",
    "implied_vols": "notebook.implied",
    "implied_pairs": "notebook.implied",
    "backtest": "notebook.backtests",
    "simulated_history": "notebook.backtests",
    "SmilecraftWarning": "notebook.notices",
    "InvalidInput": "errors",
    "Refusal": "errors",
}


def _instruments() -> dict[str, Any]:
    return dict(importlib.import_module("smilecraft.notebook.instruments").CLASSES)


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return [*_HOMES, *_instruments()]
    if name in _HOMES:
        return getattr(importlib.import_module(f"smilecraft.{_HOMES[name]}"), name)
    # `from smilecraft import errors` also asks here first, and must not load the catalog.
    if name[:1].isupper() and name in _instruments():
        return _instruments()[name]
    raise AttributeError(f"module 'smilecraft' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__all__", *(name for name in globals() if name.startswith("__"))]


_release1.install()
