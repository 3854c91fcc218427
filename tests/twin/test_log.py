import json
from functools import cache

import numpy as np
import pytest

from heatflex.errors import InputError
from heatflex.site import Site
from heatflex.twin import draw_plants, load_plant
from heatflex.workflows.calibrate import calibrate_log
from heatflex_twin.estimation.estimate import priors
from tests.browser import chromium, opened
from tests.twin.foreign import foreign_log
from tests.twin.rig import Rig, as_log

SITE = Site()
OPTIONAL = ["heat_kw", "speed_pct", "source_c", "outdoor_c"]
plant_log = cache(foreign_log)


def bare(log):
    return log.drop(columns=OPTIONAL)


@pytest.mark.parametrize(
    "plant",
    [
        {},
        {"minutes": 1, "sensors": 12},
        {"minutes": 15, "sensors": 2},
        {"sensors": 1},
        {"volume_l": 500, "rated_kw": 3, "sensors": 3},
        {"volume_l": 22000, "rated_kw": 100},
    ],
    ids=str,
)
def test_a_foreign_plant_is_fitted_from_the_required_columns_alone(plant):
    log, true_cop = plant_log(**plant)
    result = calibrate_log(Site(tank={"volume_l": plant.get("volume_l", 2200)}), bare(log))
    assert result.fit.mean_cop == pytest.approx(true_cop, rel=0.02)
    assert result.twin.cop == pytest.approx(true_cop, rel=0.03)
    assert result.fit.error_4h_k < result.fit.nameplate_error_4h_k / 3
    assert all("goes by the log" in warning for warning in result.twin.warnings)


@pytest.mark.parametrize(("minutes", "means"), [(1, False), (15, False), (15, True)])
def test_samples_and_means_at_any_step_give_the_cop_and_a_freed_volume(minutes, means):
    readings = Rig(SITE.nameplate()._replace(cop=2.82, volume_l=2640.0)).run(72)
    site = Site(calibration={"volume": "start"})
    twin = calibrate_log(site, as_log(readings, minutes, means)).twin
    assert (twin.cop, twin.volume_l) == pytest.approx((2.82, 2640), rel=0.03)


def test_an_air_source_is_recognised_and_a_ground_source_is_not_taken_for_one():
    air = calibrate_log(SITE, plant_log(air=True)[0]).twin
    assert air.plant(SITE).follows_outdoor
    assert air.cop_gain_per_source_k == pytest.approx(0.021, abs=0.004)
    assert calibrate_log(SITE, plant_log()[0].drop(columns="source_c")).twin.source == "ground"


def test_the_held_out_days_are_unseen_by_the_fit_that_predicts_them():
    log = bare(plant_log()[0])
    honest = calibrate_log(SITE, log)
    late = log.index > honest.fit.held_out_from + (log.index[-1] - honest.fit.held_out_from) / 2
    changed = calibrate_log(SITE, log.assign(electric_kw=log.electric_kw * (1 + 0.15 * late)))
    early = slice(None, log.index[late][0] - 2 * log.index.freq)
    assert changed.held_out[early].equals(honest.held_out[early])
    assert changed.fit.error_4h_k > 2 * honest.fit.error_4h_k
    assert any("COP has fallen" in warning for warning in changed.twin.warnings)


def test_gaps_a_dead_sensor_and_rarely_logged_temperatures_are_borne():
    log, true_cop = plant_log(minutes=1, sensors=12)
    log = bare(log).assign(tank_5_c=np.nan)
    log.loc[log.index.minute % 5 > 0, log.columns.str.startswith("tank")] = np.nan
    log.iloc[1000:1400] = np.nan
    assert calibrate_log(SITE, log).fit.mean_cop == pytest.approx(true_cop, rel=0.02)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: bare(log).drop(columns="demand_kw"), "lacks demand_kw.*told apart"),
        (lambda log: bare(log).assign(demand_kw=0.0), "always 0"),
        (lambda log: log.assign(electric_kw=np.nan), "lacks electric_kw"),
        (lambda log: log.assign(electric_kw=0.03), "compressor runs for under"),
        (lambda log: log.assign(heat_kw=log.heat_kw * 1.5), "not balance: heat_kw counts"),
        (lambda log: log.assign(heat_kw=log.heat_kw * 0.85), "not balance: heat_kw shows 8"),
        (lambda log: log.assign(electric_kw=log.electric_kw * 1000), "not balance.*COP of 0.00"),
        (lambda log: bare(log).assign(demand_kw=log.demand_kw / 2), "not balance.*holds 1,1"),
        (lambda log: bare(log).assign(demand_kw=np.roll(log.demand_kw, 144)), "unexplained"),
        (lambda log: log.assign(**dict.fromkeys(log.filter(like="tank"), 33.0)), "stuck sensors"),
        (
            lambda log: log.rename(columns={f"tank_{n}_c": f"tank_{5 - n}_c" for n in range(1, 5)}),
            "from the top",
        ),
        (lambda log: log[:20], "too little"),
        (lambda log: log[::36], "hides the compressor's runs"),
    ],
)
def test_a_log_that_cannot_be_trusted_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        calibrate_log(SITE, spoil(plant_log()[0]))


def test_a_meter_or_a_volume_that_is_somewhat_off_gives_a_wide_interval():
    log, true_cop = plant_log()
    twin = calibrate_log(SITE, bare(log).assign(demand_kw=0.75 * log.demand_kw)).twin
    assert any("does not balance, so the COP is in doubt" in line for line in twin.warnings)
    assert twin.uncertainty["cop"].low < true_cop < twin.uncertainty["cop"].high


def test_the_command_writes_a_twin_that_can_be_played_and_a_report(heatflex, tmp_path):
    path = tmp_path / "<b>log.csv"
    log, true_cop = plant_log()
    log.to_csv(path)
    assert heatflex("calibrate", "--log", path, "--out", tmp_path).code == 0
    twin_file = tmp_path / "twin.json"
    stored = json.loads(twin_file.read_text())
    assert stored["cop"] == pytest.approx(true_cop, rel=0.03)
    assert (stored["volume_l"], stored["uncertainty"]["volume_l"]["fixed"]) == (2200, True)
    plant = load_plant(SITE, twin_file)
    assert (plant.cop, plant.sensors) == (stored["cop"], 6)

    drawn = draw_plants(SITE, twin_file, 500, np.random.default_rng(0))
    cops, losses = np.array([(p.cop, p.loss_w_per_k) for p in drawn]).T
    assert cops.std() == pytest.approx(stored["uncertainty"]["cop"]["std"], rel=0.15)
    correlation = stored["correlation"]["cop"]["loss_w_per_k"]
    assert np.corrcoef(cops, losses)[0, 1] == pytest.approx(correlation, abs=0.1)
    assert {p.volume_l for p in drawn} == {2200}

    again = heatflex("calibrate", "--log", path, "--out", tmp_path / "again", "--twin", twin_file)
    assert f"had {plant.cop:.2f}" in again.out
    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        text = page.inner_text("body")
    assert all(part in text for part in ("<b>log.csv", "held-out days", f"{plant.cop:.2f}"))


def test_the_command_names_the_log_that_it_refuses_and_writes_nothing(heatflex, tmp_path):
    log = plant_log()[0]
    log.assign(heat_kw=2 * log.heat_kw).to_csv(tmp_path / "log.csv")
    outcome = heatflex("calibrate", "--log", tmp_path / "log.csv", "--out", tmp_path)
    assert outcome.code == 2
    assert "log.csv: the log's energy does not balance" in outcome.err
    assert not (tmp_path / "twin.json").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not JSON"),
        ("[1]", "no format_version"),
        ('{"format_version": 2, "new": 1}', "Upgrade heatflex"),
        ('{"format_version": 1, "volume": 9}', "Did you mean volume_l"),
        ('{"format_version": 1, "cop": 40}', "cop: .* 12"),
        ('{"format_version": 1, "cop": NaN}', "cop: "),
        ('{"format_version": 1, "min_speed_kw": 14}', "min_speed_kw must be below"),
    ],
)
def test_a_bad_twin_file_is_refused(tmp_path, text, message):
    (tmp_path / "twin.json").write_text(text)
    with pytest.raises(InputError, match=f"twin.json: .*{message}"):
        load_plant(SITE, tmp_path / "twin.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_twin_file_changes_only_what_it_names(tmp_path, encoding):
    (tmp_path / "twin.json").write_text('{"format_version": 1, "cop": 3}', encoding)
    assert load_plant(SITE, tmp_path / "twin.json") == SITE.nameplate()._replace(cop=3.0)


def test_plants_drawn_around_the_nameplate_are_seeded_and_physical():
    first, second = (draw_plants(SITE, None, 50, np.random.default_rng(1)) for _ in range(2))
    assert first == second
    assert len(set(first)) == 50
    for name, prior in priors(SITE.nameplate()).items():
        assert all(prior.lowest <= getattr(plant, name) <= prior.highest for plant in first)
