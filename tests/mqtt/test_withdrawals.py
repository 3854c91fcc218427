"""Every withdrawal reaches the operator, through a real broker."""

from functools import partial
from types import SimpleNamespace

import gevent
import pytest

from heatflex.connectors.mqtt_messages import WireReport, WireWithdrawal
from heatflex.intervals import INTERVAL, utc
from heatflex_agents.platform import farewell
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.roles import tso, withdrawals
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.bus import CallError
from heatflex_agents.runtime.mode_note import leave_note
from heatflex_agents.runtime.topics import Control
from tests.agents.local_bus import MIDNIGHT_S, eventually
from tests.mqtt.market import ALL, SETTLED_S, TOMORROW


@pytest.fixture
def sold(market):
    """Tomorrow is sold, and its first seconds are delivered."""
    market.start()
    market.offer()
    market.award()
    market.track(10)
    gevent.sleep(0.05)
    return market


def told(market, count):
    """The numbers of the intervals whose whole reserve the operator knows to be withdrawn."""

    def heard():
        whole = (lost for lost in market.aggregator.heard(WireWithdrawal) if lost.reserve_kw == 2)
        return sorted({(lost.start - TOMORROW) // INTERVAL for lost in whole})

    eventually(lambda: len(heard()) >= count, 20)
    gevent.sleep(SETTLED_S / 2)
    return heard()


def set_control(market, since_tomorrow_s, cause=""):
    market.platform.set_time(86400 + since_tomorrow_s)
    time = utc(MIDNIGHT_S + 86400 + since_tomorrow_s)
    control = Control(time=time, mode="active", in_control=not cause, cause=cause)
    market.platform.publish(topics.CONTROL, control)


def go_down(market):
    market.platform.stop(market.proxy)
    market.proxy = None


@pytest.mark.parametrize(("down_s", "missed"), [(5, 0), (100, 1), (6 * 3600, 25)])
def test_what_was_missed_while_the_platform_was_down_is_told(sold, monkeypatch, down_s, missed):
    go_down(sold)
    monkeypatch.setattr(withdrawals, "_TRACKER_SILENCE_S", 30.0)
    sold.platform.set_time(86400 + 10 + down_s)
    sold.start()
    assert told(sold, missed) == [*range(missed)]


def test_a_day_that_was_awarded_and_passed_during_downtime_is_told(market):
    market.start()
    market.offer()
    go_down(market)
    market.aggregator.send(ALL)
    market.platform.set_time(2 * 86400 + 3600)
    market.start()
    assert told(market, 96) == [*range(96)]


def test_an_hour_without_the_broker_is_told_in_full(sold):
    sold.broker.stop()
    for second in range(900, 4500, 450):
        sold.track(second, signal=None)
    sold.broker.start()
    assert told(sold, 4) == [1, 2, 3, 4]


def test_withdrawals_that_the_broker_lost_are_told_again(sold):
    sold.track(20, signal=None)
    eventually(lambda: sold.aggregator.heard(WireWithdrawal) and not sold.proxy._state.untold)
    sold.restart_broker()
    first, again = eventually(lambda: (h := sold.aggregator.heard(WireWithdrawal))[1:] and h[:2])
    assert again == first


def test_a_hand_back_withdraws_all_ahead_and_the_plant_holds_none_of_it_afterwards(sold):
    sold.track(6 * 3600)
    sold.set_mode("shadow")
    assert told(sold, 72) == [*range(24, 96)]
    sold.set_mode("active")
    assert not any(sold.held.reserve_kw[25:])
    sold.track(7 * 3600)
    assert eventually(lambda: sold.aggregator.heard(WireReport)[2:])[0].reserve_kw == 0


def test_a_hand_back_is_told_though_the_driver_is_down(sold):
    leave_note(sold.platform.folder, "shadow")
    assert told(sold, 96) == [*range(96)]


def test_a_short_loss_of_control_costs_its_own_interval_only(sold):
    set_control(sold, 100, "the plant cannot be reached")
    set_control(sold, 880)
    sold.track(910)
    assert told(sold, 1) == [0]
    assert sold.held.reserve_kw[1:] == (2,) * 95


def test_a_lasting_fault_is_told_ahead_by_as_long_as_it_has_lasted_up_to_an_hour(sold):
    set_control(sold, 100, "the compressor stopped by itself")
    sold.platform.set_time(86400 + 1010)
    assert told(sold, 3) == [0, 1, 2]
    for second in range(1800, 9001, 900):
        sold.platform.set_time(86400 + second)
        gevent.sleep(0.1)
    assert told(sold, 15) == [*range(15)]
    assert sold.held.reserve_kw[15:] == (2,) * 81


def test_each_new_interval_without_control_is_withdrawn_without_word_from_the_tracker(sold):
    set_control(sold, 890, "the PLC has stopped")
    sold.platform.set_time(86400 + 901)
    assert told(sold, 2) == [0, 1]


@pytest.mark.parametrize(
    "standing", [{"electric_kw": 0.3}, {"speed_pct": 0}, {"electric_kw": None}]
)
def test_no_reserve_is_reported_while_the_compressor_stands(sold, standing):
    sold.track(20, **standing)
    reports = eventually(lambda: (heard := sold.aggregator.heard(WireReport))[1:] and heard)
    assert [report.reserve_kw for report in reports] == [2, 0]
    assert told(sold, 1) == [0]


def test_a_sample_from_before_a_hand_back_reports_no_reserve_after_it(sold):
    set_control(sold, 21, "the compressor stopped by itself")
    sold.track(20)
    assert eventually(lambda: sold.aggregator.heard(WireReport)[1:])[0].reserve_kw == 0


def uninstall(market):
    """The step before the agents are removed."""
    ask_proxy = partial(market.platform.call, topics.VCTL, "tso", "withdraw_all")
    quiet = SimpleNamespace(say=print, check=lambda: None)
    settings = market.platform.settings(market.proxy.site)
    farewell.withdraw_everything(ask_proxy, quiet, settings)


def test_uninstall_waits_until_the_broker_has_every_withdrawal(sold, monkeypatch):
    sold.broker.stop()
    monkeypatch.setattr(farewell, "_PATIENCE_S", 0.6)
    with pytest.raises(PlatformError, match=r"96 quarter-hours .* --force"):
        uninstall(sold)
    monkeypatch.setattr(farewell, "_PATIENCE_S", 30)
    sold.broker.start()
    uninstall(sold)
    assert not sold.proxy.load(tso.TsoState).untold
    go_down(sold)
    assert told(sold, 96) == [*range(96)]


def test_uninstall_also_withdraws_an_offer_that_awaits_its_award(market):
    market.start()
    market.offer()
    uninstall(market)
    assert told(market, 96) == [*range(96)]


def test_only_vctl_may_withdraw_everything(sold):
    with pytest.raises(CallError, match="refused"):
        sold.platform.call("foreign.agent", "tso", "withdraw_all")
    assert told(sold, 0) == []
