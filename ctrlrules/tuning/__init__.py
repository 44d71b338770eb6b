"""Controller designs, checked on the exact loop.

`rules` is the name of a subpackage here, so the public function of that name is `list_rules`.
"""

from ._brief import NOISY
from ._catalogue import RULE_FIELDS
from ._catalogue import rules as list_rules
from ._compare import compare
from ._comparison import Comparison, comparison_table, designs_of
from ._delay_error import DelayError
from ._design import CONTROLLER_FIELDS, FRAGILE_MS, RECOMMENDED, Design, basis_of
from ._families import STRUCTURES
from ._internal_model import imc_loop
from ._limits import InfeasibleError
from ._loop_design import LoopDesign
from ._optimize import optimize
from ._optimize_loop import optimize_loop
from ._process import Process
from ._read_only import ReadOnly
from ._recommend import USUAL_MS, recommend
from ._report import DesignTable, design_table
from ._rule import Rule
from ._single import compare_one, judge_given, judge_on, process_of, worst_plausible_ms
from ._summary import Summary, summary_rows
from ._tradeoff import TradeOff, tradeoff
from ._tune import tune
from ._worst_case import WorstCase, worst_case

__all__ = [
    "CONTROLLER_FIELDS",
    "FRAGILE_MS",
    "NOISY",
    "RECOMMENDED",
    "RULE_FIELDS",
    "STRUCTURES",
    "USUAL_MS",
    "Comparison",
    "DelayError",
    "Design",
    "DesignTable",
    "InfeasibleError",
    "LoopDesign",
    "Process",
    "ReadOnly",
    "Rule",
    "Summary",
    "TradeOff",
    "WorstCase",
    "basis_of",
    "compare",
    "compare_one",
    "comparison_table",
    "design_table",
    "designs_of",
    "imc_loop",
    "judge_given",
    "judge_on",
    "list_rules",
    "optimize",
    "optimize_loop",
    "process_of",
    "recommend",
    "summary_rows",
    "tradeoff",
    "tune",
    "worst_case",
    "worst_plausible_ms",
]
