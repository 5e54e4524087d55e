"""How the figures of merit move with time, irradiance or temperature."""

from ivstation.analysis.trends.analysis import AGAINST, trend
from ivstation.analysis.trends.readings import Readings, Source
from ivstation.analysis.trends.result import Series, Trend

__all__ = ["AGAINST", "Readings", "Series", "Source", "Trend", "trend"]
