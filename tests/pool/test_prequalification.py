"""The step tests of the products: their verdicts on made-up answers, and the command."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.market.product import SHIPPED, load_product, shipped_products
from heatflex.pool.prequalification import judge, operator_values, step_test_of
from tests.pool.offers import MIDNIGHT, product_file


def verdict_on(name, gain=1.0, lag_s=0.0, spoil=lambda table: None):
    """A pool that has sold 100 kW, and answers with a first-order lag after 2 s."""
    product = load_product(name)
    signal = product.inside_signal(operator_values(step_test_of(product)))
    weight = 1 - math.exp(-2 / lag_s) if lag_s else 1.0
    answer = pd.Series(np.append(0, signal[:-1])).ewm(alpha=weight, adjust=False).mean().to_numpy()
    columns = {"signal": signal, "base_kw": 900.0, "reserve_kw": 100.0}
    table = pd.DataFrame(columns | {"electric_kw": 900 + 100 * gain * answer})[::5]
    table.index = pd.date_range(MIDNIGHT, periods=len(table), freq="10s")
    spoil(table)
    return judge(product, table, simulated=True)


@pytest.mark.parametrize("name", shipped_products())
def test_a_prompt_pool_passes_and_a_deaf_a_wild_and_a_slow_one_fail(name):
    assert verdict_on(name).passed
    for fault in ({"gain": 0.0}, {"gain": -1.0}, {"gain": 2.0}, {"lag_s": 400}):
        assert not verdict_on(name, **fault).passed, fault


@pytest.mark.parametrize(
    ("name", "passing_s", "failing_s"), [("fcr-n", 45, 70), ("fcr", 12, 14), ("fcr-d-up", 2.9, 3.2)]
)
def test_the_longest_lag_that_passes_is_the_one_that_the_rule_allows(name, passing_s, failing_s):
    assert verdict_on(name, lag_s=passing_s).passed
    assert "made in" in verdict_on(name, lag_s=failing_s).failures[0]


@pytest.mark.parametrize(
    ("column", "value", "said"),
    [
        ("electric_kw", 900.0, "held in its worst minute: 0.667, and not 0.95 to 1.2"),
        ("base_kw", np.nan, "not measured"),
        ("reserve_kw", 0.0, "does not sell fcr-n throughout"),
    ],
)
def test_twenty_bad_seconds_in_a_step_fail_it(column, value, said):
    def spoil(table):
        table.loc[table.index[60:62], column] = value

    (failure,) = verdict_on("fcr-n", spoil=spoil).failures
    assert said in failure


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("step_test.", "# ", "has no step_test"),
        ("49.9]", "-1]", "frequencies in Hz"),
        ("[300, 49.9], [300, 50.1]", "[200, 49.9], [300, 50.05]", "no step .* full reserve"),
        ("[0.95, 1.2]", "[1.2, 0.95]", "lowest share first"),
        ("step_test.held", "step_test.hold", "Did you mean step_test.held"),
        ("[30, 50.0]", "[30000, 50.0]", "14400 is most"),
    ],
)
def test_a_test_that_cannot_judge_is_refused(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text((SHIPPED / "fcr-n.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        step_test_of(load_product(str(tmp_path / "p.toml")))


@pytest.mark.parametrize(
    ("name", "flags", "code"),
    [
        ("fcr-n", [], 0),
        pytest.param("fcr", ["--condition", "slow-ramp"], 1, marks=pytest.mark.acceptance),
        pytest.param("fcr-d-up", [], 1, marks=pytest.mark.acceptance),
    ],
)
def test_the_command_passes_a_simulated_pool_and_fails_a_slow_one(
    heatflex, tmp_path, name, flags, code
):
    # On a reserve of a few kW, the meters' noise alone exceeds the operators' 5 %.
    test = load_product(name).step_test.model_copy(update={"held": (0.7, 1.3)})
    product = product_file(tmp_path, name, block_min=60, step_test=test)
    pool = ["--sites", 4, "--product", product, "--planning-pay", 150, "--workers", 1]
    outcome = heatflex("prequalify", *pool, *flags, "--out", tmp_path)
    assert outcome.code == code, outcome.out + outcome.err
    verdict = json.loads((tmp_path / "prequalification.json").read_text())
    assert (verdict["format_version"], verdict["passed"]) == (1, not code)
    assert ("too slow" in " ".join(verdict["notes"])) == bool(code)
    assert len(pd.read_csv(tmp_path / "tracking.csv")) == test.duration_s // 10
    assert verdict["unconfirmed"] == test.unconfirmed
    assert "Simulated plants" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "either a pool file, or --sites"),
        (["--sites", 5, "--live"], "tests the real plants"),
        (["--sites", 5, "--at", "noon"], "is no time"),
    ],
)
def test_the_command_names_a_wrong_flag(heatflex, tmp_path, flags, message):
    outcome = heatflex("prequalify", *flags, "--out", tmp_path)
    assert (outcome.code, message in outcome.err) == (2, True)
