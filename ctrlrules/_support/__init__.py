"""General helpers: argument checks, polynomials, root bracketing, text and progress."""

from . import _activity as activity
from . import _checks as check
from . import _polynomial as polynomial
from ._advice import advice, argument, message_of, spelled
from ._aliases import aliases
from ._arrays import LARGEST_LOG, TINY, Array, wrap_angle
from ._bracket import refine_root, refine_roots
from ._finding import Finding, Refusal, Verdict, as_findings, prefixed, verdict_of
from ._frames import data_frame
from ._matrices import NO_ANSWER, balancing, is_singular, relative_gains, spectral_radius
from ._observer_form import observer_form
from ._optimizer import STEP, slsqp
from ._text import WIDTH, format_number, listed, preformatted, shortened, wrapped
from ._warn import is_library, silenced, warn
