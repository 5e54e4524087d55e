"""Self-contained HTML reports: one file, no scripts, nothing fetched."""

from ivstation.report.series import series_report

__all__ = ["series_report"]
