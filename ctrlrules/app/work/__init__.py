"""What the page computes, step by step. Nothing here needs Bokeh."""

from ._bench import Answer, Result, Workbench, report_of
from ._choice import (
    GAIN_FIELDS,
    TYPED,
    gain_texts,
    has_speed,
    in_the_other_form,
    structures_for,
    wiring_of,
)
from ._form import LABELS, FieldError, Form, LogFile, in_page_words
from ._responses import SOURCES
from ._source import COLUMN_FIELDS, Source
from ._trials import CHANGED, DESIGN, PADE, REFERENCE
