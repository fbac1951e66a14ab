"""The report: one self-contained HTML page on recorded ticks."""

from tickhawk.adapters.report.page import render
from tickhawk.adapters.report.survey import survey

__all__ = ["render", "survey"]
