import pytest

import ctrlrules as cr


@pytest.mark.parametrize(
    "plant",
    [
        "exp(-0.3s)/(s+1)",
        "-4e-5exp(-3e4s)/(s(1e4s+1))",
        "exp(-0.1s)/(s-1)",
        "(exp(-s)+exp(-2s))/(s+1)",
    ],
)
def test_every_rule_is_a_design_or_has_a_reason(plant):
    table = cr.compare(cr.parse(plant))
    names = {design.rule for design in table} | set(table.skipped)
    assert names == {rule.name for rule in cr.rules()} | {"optimal-pi", "optimal-pid"}
    assert all(len(reason) > 20 for reason in table.skipped.values())
    assert table.best.load_iae == min(d.load_iae for d in table if d.margins.ms <= 1.6)
    assert table.best.rule == "optimal-pid"
    assert "Recommended: optimal-pid" in table.recommendation
    assert max(map(len, table.table().splitlines())) <= 100


def test_no_recommendation_when_nothing_is_robust():
    table = cr.compare(cr.ifopdt(1, 1, 3), ["kaya-iste", "kaya-ist2e", "lopez"])
    assert table.best is None
    assert "No recommendation" in table.recommendation and "kaya-ist2e" in table.recommendation
    with pytest.raises(ValueError, match="lopez was skipped: it is for stable plants"):
        table["lopez"]


def test_an_unstable_design_shows_no_margins():
    table = cr.compare(cr.fopdt(1, 1, 20), ["lopez"], filter_ratio=None)
    assert not table[0].margins.stable
    assert table.table().splitlines()[2].split()[5:] == ["-"] * 4 + ["UNSTABLE", "-", "-"]
