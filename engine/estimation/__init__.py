"""Estimators: from a window of events to a fitted model."""
