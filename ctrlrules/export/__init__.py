"""From a design to a real controller: its settings or its code, and back from the settings."""

from ._export import export
from ._log_times import times_as_read
from ._result import Export, reworded
from ._reverse import from_settings, read_settings
from ._running import Running
from ._setup import MissingArgumentsError
from .targets import target_names, target_of
