"""Fit on one stored day, and value a later day's options. Start at `study`."""

from smilecraft.backtests.prediction.study import PredictionRequest, PredictionResult, PredictionStudy

__all__ = ["PredictionRequest", "PredictionResult", "PredictionStudy"]
