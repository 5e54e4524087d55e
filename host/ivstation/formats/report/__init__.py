"""Self-contained HTML reports: one file, no scripts, nothing fetched."""

import sys
from types import ModuleType

from ivstation.formats.report.devices import field_report, report, survey_page
from ivstation.formats.report.pages import comparison_report, series_report

__all__ = ["comparison_report", "field_report", "report", "series_report", "survey_page"]


class _CallableModule(ModuleType):
    """`ivstation.report` was released as this module, so calling the module calls the function."""

    __call__ = staticmethod(report)


sys.modules[__name__].__class__ = _CallableModule
