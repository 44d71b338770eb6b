"""What the page computes, step by step. Nothing here needs Bokeh."""

from ._bench import Answer, Result, Workbench, report_of
from ._cases import CHANGED, DESIGN, PADE, REFERENCE
from ._choice import TYPED, gain_texts, has_speed, in_the_other_form, structures_for, wiring_of
from ._fields import COLUMN_FIELDS, FIELDS, GAIN_FIELDS, LOG_FIELDS, PROCESS_FIELDS, SWEEP_FIELDS
from ._form import FieldError, Form, LogFile, in_page_words
from ._responses import SOURCES
from ._source import Source
from ._sweep import Sweep
