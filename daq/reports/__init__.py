"""Reports as self-contained HTML pages and CSV files. Each kind of report has its own module."""

from daq.reports.context import ReportContext

__all__ = ["ReportContext"]
