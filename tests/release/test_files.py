"""The files and messages of heatflex 0.1 open whole."""

import json

import pytest
from pydantic import Field

from heatflex.connectors.mqtt_messages import decode
from heatflex.errors import InputError
from heatflex.market.product import SHIPPED, product_of
from heatflex.pool.file import read_pool_file
from heatflex.site import Site, change_site, load_site
from heatflex.site import file as site_file
from heatflex.site.control import Reserve
from heatflex.site.file import read_toml
from heatflex.twin import load_plant, read_twin_file
from heatflex.workflows.validate.verdict import read_verdict, require_accepted
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.settings import parse_settings
from tests.release.stored import FOLDER, lost, stored


def as_json(model):
    return model.model_dump(mode="json")


def test_a_site_file_and_an_installed_config_keep_every_value():
    config = stored("config.json")
    assert not lost(config, as_json(parse_settings(config)))
    assert not lost(config["site"], as_json(load_site(FOLDER / "site.toml")))


def test_a_product_file_and_a_pool_file_keep_every_value():
    site = change_site(Site(), {"market.product": str(FOLDER / "product.toml")})
    assert not lost(read_toml(FOLDER / "product.toml"), as_json(product_of(site)))
    pool = json.dumps(as_json(read_pool_file(FOLDER / "pool.toml")))
    read = json.loads(pool.replace(f"{FOLDER.resolve()}/", ""))
    assert not lost(read_toml(FOLDER / "pool.toml"), read)


def test_agents_that_still_run_after_pip_find_their_products_without_newer_keys():
    known = {*read_toml(FOLDER / "product.toml"), "full_activation_s"}
    for name in ("paper", "pjm", "fcr", "afrr", "fcr-n"):
        assert read_toml(SHIPPED.with_name("products") / f"{name}.toml").keys() <= known


def test_a_calibration_keeps_every_value_and_gives_its_plant():
    path, twin = FOLDER / "twin.json", stored("twin.json")
    assert not lost(twin, as_json(read_twin_file(path)))
    plant = load_plant(load_site(FOLDER / "site.toml"), path)
    assert (plant.cop, plant.loss_w_per_k) == (twin["cop"], twin["loss_w_per_k"])


def apply_the_verdict(**changes):
    candidate = change_site(load_site(FOLDER / "trial/judged.toml"), changes)
    installed = parse_settings(stored("config.json")).site
    return require_accepted(FOLDER / "trial", candidate, installed, FOLDER / "twin.json")


def test_a_verdict_applies_to_its_candidate_and_to_no_other():
    assert not lost(stored("trial/verdict.json"), as_json(read_verdict(FOLDER / "trial")))
    assert apply_the_verdict().accepted
    with pytest.raises(InputError, match="another candidate"):
        apply_the_verdict(**{"tracker.kp": 3})


def test_a_verdict_applies_after_keys_are_added_and_defaults_are_changed(monkeypatch):
    class LaterReserve(Reserve):
        max_kw: float = 6.9
        new_kw: float = Field(default_factory=lambda known: known["max_kw"] / 2)

    class LaterSite(Site):
        reserve: LaterReserve = LaterReserve()
        new_table: Reserve | None = None

    monkeypatch.setattr(site_file, "Site", LaterSite)
    assert apply_the_verdict().accepted
    assert parse_settings(stored("config.json")).site.reserve.max_kw == 2.3
    for changes in ({"reserve.new_kw": 2}, {"new_table": {"max_kw": 1}}):
        with pytest.raises(InputError, match="another candidate"):
            apply_the_verdict(**changes)


@pytest.mark.parametrize("name", stored("bus.json"))
def test_a_bus_message_keeps_its_topic_and_every_value(name):
    single = [value for value in vars(topics).values() if isinstance(value, topics.Topic)]
    by_path = {
        t.path("mill"): t for t in (*single, *topics.SOLVE.values(), *topics.HEALTH.values())
    }
    body = stored("bus.json")[name]
    assert not lost(body, as_json(by_path[f"heatflex/mill/{name}"].body.model_validate(body)))


@pytest.mark.parametrize("topic", stored("mqtt.json"))
def test_an_mqtt_message_keeps_its_topic_and_every_value(topic):
    payload = stored("mqtt.json")[topic]
    _, message = decode(topic.partition("/")[0], topic, payload.encode())
    assert not lost(json.loads(payload), as_json(message))
