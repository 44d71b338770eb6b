"""Frequency response, stability, roots and margins."""

from ._bandwidth import bandwidth
from ._classical_margins import margins, margins_for_figure
from ._critical_points import critical_points, encirclements
from ._disk_margins import disk_margins, disk_margins_at
from ._frequency import frequency_grid, frequency_response, response_at, values_at
from ._grid import RESOLVED_LAG, is_divisible, subdivide
from ._log_response import LogResponse
from ._loop_margins import LoopMargins, loop_margins
from ._margins import DiskMargins, Margins
from ._network_response import NetworkLogResponse, static_gains
from ._nyquist import NyquistGrid, PlantOnGrid
from ._open_loop import loop_gain_and_hidden_modes
from ._pade_check import PadeCheck, pade_check
from ._peak_gain import peak_gain
from ._peak_search import Peak
from ._poles import DefaultCount, Poles, poles
from ._reasons import network_reason, why_not_stable
from ._region import StabilizingRegion, outline_of, stabilizing_region
from ._root_locus import RootLocus, root_locus
from ._stability import (
    count_roots,
    count_roots_off_origin,
    is_stable,
    is_stable_but_for_integrators,
)
from ._stable_delays import StableDelays, stable_delays
from ._sweep import TooManyTurnsError
from ._ultimate import Ultimate, controller_sign, stability_bound, ultimate

__all__ = [
    "RESOLVED_LAG",
    "DefaultCount",
    "DiskMargins",
    "LogResponse",
    "LoopMargins",
    "Margins",
    "NetworkLogResponse",
    "NyquistGrid",
    "PadeCheck",
    "Peak",
    "PlantOnGrid",
    "Poles",
    "RootLocus",
    "StabilizingRegion",
    "StableDelays",
    "TooManyTurnsError",
    "Ultimate",
    "bandwidth",
    "controller_sign",
    "count_roots",
    "count_roots_off_origin",
    "critical_points",
    "disk_margins",
    "disk_margins_at",
    "encirclements",
    "frequency_grid",
    "frequency_response",
    "is_divisible",
    "is_stable",
    "is_stable_but_for_integrators",
    "loop_gain_and_hidden_modes",
    "loop_margins",
    "margins",
    "margins_for_figure",
    "network_reason",
    "outline_of",
    "pade_check",
    "peak_gain",
    "poles",
    "response_at",
    "root_locus",
    "stability_bound",
    "stabilizing_region",
    "stable_delays",
    "static_gains",
    "subdivide",
    "ultimate",
    "values_at",
    "why_not_stable",
]
