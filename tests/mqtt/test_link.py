"""The connection, its secrets, and what it makes of a message."""

import subprocess
import sys
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import Client

from heatflex.connectors.mqtt import MqttLink, read_password
from heatflex.connectors.mqtt_messages import (
    TO_SITE,
    WireAward,
    WireError,
    WireOffer,
    WireSignal,
    decode,
)
from heatflex.connectors.mqtt_signal import SignalGate
from heatflex.errors import InputError
from heatflex.intervals import utc
from heatflex.market.product import load_product
from heatflex.messages import Offer
from heatflex.site import Site, change_site
from heatflex.site.mqtt import PASSWORD_VARIABLE, Mqtt
from heatflex_agents.links.award_store import within_offer
from heatflex_agents.links.mqtt_login import with_login_in
from tests.agents.local_bus import eventually
from tests.mqtt.broker import Broker, site_rules, write_certificate

OFFER = WireOffer(start=utc(0), reserve_kw=[1.0])
AWARD_TOPIC = "heatflex/v1/a/award/19700101T0000Z"


def link_of(mqtt):
    return closing(MqttLink(mqtt, "reference", "reference", TO_SITE))


def test_a_wrong_password_is_named_without_being_shown_and_can_be_mended_live(broker, caplog):
    caplog.set_level("DEBUG")
    file = broker.folder / "reference.password"
    file.write_text("not-this-one")
    with link_of(broker.settings("reference")) as link:
        eventually(lambda: "refuses the login reference" in link.problem)
        assert "not-this-one" not in link.problem + caplog.text
        file.write_text(broker.passwords["reference"])
        eventually(lambda: link.connected)


@pytest.mark.parametrize("fault", ["another authority", "the system's", "another name"])
def test_a_broker_that_is_not_trusted_gets_no_login(broker, tmp_path, fault):
    changes = {
        "another authority": {"ca_file": str(write_certificate(tmp_path / "other.pem"))},
        "the system's": {"ca_file": ""},
        "another name": {"url": f"mqtts://localhost:{broker.port}"},
    }
    with link_of(broker.settings("reference", **changes[fault])) as link:
        eventually(lambda: "is not trusted" in link.problem)
        assert not link.connections


def test_a_site_cannot_offer_for_another_and_is_told_so(broker):
    stored = []
    with link_of(broker.settings("reference")) as link:
        eventually(lambda: link.send("other", OFFER, lambda: stored.append("other")))
        link.send("reference", OFFER, lambda: stored.append("own"))
        eventually(lambda: link.take() or stored)
        assert stored == ["own"]
        assert "refuses heatflex/v1/other/offer" in link.problem


_RECONNECTING = """
from gevent import monkey
monkey.patch_ssl(), monkey.patch_socket(), monkey.patch_os()  # As VOLTTRON does.
import sys, time, psutil
from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import TO_SITE
from heatflex.site.mqtt import Mqtt
link = MqttLink(Mqtt.model_validate_json(sys.argv[1]), "reference", "reference", TO_SITE)
for count in range(1, 9):
    while link.connections < count:
        time.sleep(0.01)
    print(psutil.Process().num_fds())
    link._session.ended.set()
"""


def test_reconnecting_under_volttrons_patches_leaves_no_socket_behind(broker):
    command = [sys.executable, "-c", _RECONNECTING, broker.settings("reference").model_dump_json()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    counts = list(map(int, done.stdout.split()))
    assert (counts[-1], done.stderr) == (counts[2], "")


@pytest.mark.parametrize(
    "saved", [b"pa ss \n \n", "pa ss".encode("utf-16"), b"\xef\xbb\xbfpa ss\r\n\r\n"]
)
def test_the_password_comes_from_a_private_file_however_it_was_saved(tmp_path, saved):
    path = tmp_path / "password"
    path.write_bytes(saved)
    path.chmod(0o600)
    assert read_password(Mqtt(password_file=str(path))) == "pa ss"
    path.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        read_password(Mqtt(password_file=str(path)))


def test_a_large_file_is_not_read_as_a_password(tmp_path):
    (path := tmp_path / "password").write_text("x" * 100_000)
    path.chmod(0o600)
    with pytest.raises(InputError, match="no small, ordinary file"):
        read_password(Mqtt(password_file=str(path)))


def test_no_more_messages_are_in_flight_than_the_broker_allows(tmp_path, monkeypatch):
    in_flight, stored = [0], []

    def count(_client, _level, template, *values):
        text = template % values
        step = text.startswith("Sending PUBLISH") - text.startswith("Received PUBACK")
        in_flight.append(in_flight[-1] + step)

    monkeypatch.setattr(Client, "_easy_log", count)
    broker = Broker(tmp_path, {"reference": site_rules("reference")}, "max_inflight_messages 3")
    with broker, link_of(broker.settings("reference")) as link:
        eventually(lambda: link.connected)
        with broker.frozen():
            assert all(link.send("reference", OFFER, lambda: stored.append(1)) for _ in range(200))
        eventually(lambda: link.take() or len(stored) == 200)
    assert (max(in_flight), link.connections) == (3, 1)


@pytest.mark.parametrize("limit", ["retain_available false", "max_qos 0"])
def test_a_broker_that_cannot_keep_offers_is_named(tmp_path, limit):
    broker = Broker(tmp_path, {"reference": site_rules("reference")}, limit)
    with broker, link_of(broker.settings("reference")) as link:
        eventually(lambda: "no retained messages of QoS 1" in link.problem)
        assert not link.connected


def test_without_a_file_the_password_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "secret")
    assert read_password(Mqtt()) == "secret"
    monkeypatch.delenv(PASSWORD_VARIABLE)
    with pytest.raises(InputError, match=PASSWORD_VARIABLE):
        read_password(Mqtt())


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("mqtts://me:hunter2@broker.example.org", "holds a login"),
        ("mqtt://broker.example.org", "unencrypted"),
        ("broker.example.org:8883", "no broker's address"),
        ("mqtts://broker.example.org:99999", "no broker's address"),
    ],
)
def test_an_unsafe_address_is_refused_without_being_repeated(url, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        change_site(Site(), {"mqtt.url": url})
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ('{"start": "1970-01-01T00:00:00", "reserve_kw": [1]}', "timezone"),
        ('{"start": "1970-01-01T00:15:00Z", "reserve_kw": [1]}', "differs from its topic"),
        ('{"start": "1970-01-01T00:00:00Z", "reserve_kw": [-1]}', "greater than or equal"),
        ('{"start": "1970-01-01T00:00:00Z", "reserve_kw": [1], "skew_kw": [2]}', "exceeds"),
        ('{"start": "0001-01-01T00:00:00+01:00", "reserve_kw": [1]}', "out of range"),
        ('{"start": "9999-12-31T23:45:00Z", "reserve_kw": [1]}', "out of range"),
        (" " * 20_000, "longer than"),
        ("{", "Invalid JSON"),
    ],
    ids=lambda value: value[-25:],
)
def test_an_unsound_award_is_refused_with_its_cause(payload, cause):
    with pytest.raises(WireError, match=cause):
        decode("heatflex", AWARD_TOPIC, payload.encode())


def test_local_times_whole_numbers_and_unknown_fields_are_understood():
    payload = b'{"start": "1970-01-01T01:00:00+01:00", "reserve_kw": [1], "price": 7}'
    award = WireAward(start=utc(0), reserve_kw=[1.0])
    assert decode("heatflex", AWARD_TOPIC, payload) == ("a", award)


def test_the_signal_resumes_at_once_after_the_clock_is_set_back():
    gate, product = SignalGate(4), load_product("pjm")
    for time_s in (5000, 1000):
        assert gate.admit(WireSignal(time=utc(time_s), value=0.5), False, time_s, product) == -0.5


directions = st.lists(st.tuples(st.floats(0, 9), st.floats(0, 9)), min_size=1, max_size=4)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(directions, directions)
def test_an_award_holds_the_lesser_of_offered_and_taken_in_each_direction(offered, taken):
    def fields(pairs):
        reserve_kw, skew_kw = zip(*(((a + b) / 2, (a - b) / 2) for a, b in pairs), strict=True)
        return {"start": utc(0), "reserve_kw": reserve_kw, "skew_kw": skew_kw}

    award, _ = within_offer(Offer(**fields(offered)), WireAward(**fields(taken)))
    sides = zip(offered, taken + [(0, 0)] * 4, strict=False)
    expected = fields([(min(a[0], b[0]), min(a[1], b[1])) for a, b in sides])
    assert award.reserve_kw == pytest.approx(expected["reserve_kw"], abs=1e-9)
    assert award.skew_kw == pytest.approx(expected["skew_kw"], abs=1e-9)


def test_a_rehearsal_gets_copies_of_a_test_brokers_login_and_nothing_of_a_real_one(
    broker, tmp_path
):
    assert with_login_in(tmp_path, broker.settings("reference", rehearse=False)) == Mqtt()
    copied = with_login_in(tmp_path, broker.settings("reference"))
    (broker.folder / "reference.password").unlink()
    broker.ca_file.unlink()
    with link_of(copied) as link:
        eventually(lambda: link.connected, 20)
