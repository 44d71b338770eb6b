"""The tuner page and the HTML report. Only `page` needs Bokeh, and `serve` imports it."""

from ._judgement import Case
from ._report import Report, is_report
from ._serve import serve
from .work import LogFile
