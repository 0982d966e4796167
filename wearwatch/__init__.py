"""Tells a plant when to repair and when to replace. See docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from policytables.compiler import compile_model, load_model, parse_model
    from policytables.errors import InputError
    from policytables.evaluation import evaluate
    from policytables.table import load_table
    from wearwatch.analysis.backtest import BacktestResult, backtest
    from wearwatch.analysis.fit import FitResult, fit
    from wearwatch.analysis.forecast import ForecastResult, forecast

__all__ = [
    "BacktestResult",
    "FitResult",
    "ForecastResult",
    "InputError",
    "backtest",
    "compile_model",
    "evaluate",
    "fit",
    "forecast",
    "load_model",
    "load_table",
    "parse_model",
]

_MODULE_OF = {
    "BacktestResult": "wearwatch.analysis.backtest",
    "FitResult": "wearwatch.analysis.fit",
    "ForecastResult": "wearwatch.analysis.forecast",
    "InputError": "policytables.errors",
    "backtest": "wearwatch.analysis.backtest",
    "compile_model": "policytables.compiler",
    "evaluate": "policytables.evaluation",
    "fit": "wearwatch.analysis.fit",
    "forecast": "wearwatch.analysis.forecast",
    "load_model": "policytables.compiler",
    "load_table": "policytables.table",
    "parse_model": "policytables.compiler",
}


def __getattr__(name: str) -> Any:
    """Import a name when it is first used, so that the command line starts fast and the agent stays small."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)
