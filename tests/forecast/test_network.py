import os
import sys
from datetime import timedelta
from importlib.util import find_spec

import numpy as np
import pytest

from heatflex.errors import InputError
from heatflex.forecast import Forecaster
from tests.forecast.buildings import MIDNIGHT, ask, building, rmse_kw, site_with


def test_the_network_learns_the_building_and_then_each_night_a_change():
    if not find_spec("tensorflow") and not os.environ.get("CI"):
        pytest.skip("TensorFlow is not installed")
    history, forecaster = building(28, days_after=5), Forecaster(site_with(model="ann"))
    history.loc[MIDNIGHT + timedelta(days=1) :, "heat_kw"] += 12
    first = ask(history, intervals=120, forecaster=forecaster)
    assert first.model == "ann"
    assert 0.8 < np.mean(first.day_ahead_std_kw) < 2.5
    first = ask(history, forecaster=forecaster)
    yesterday = ask(history, forecaster=Forecaster(site_with(model="yesterday")))
    assert rmse_kw(history, first) < min(2.0, rmse_kw(history, yesterday))

    nights = (MIDNIGHT + timedelta(days=day) for day in range(1, 5))
    errors_kw = [rmse_kw(history, ask(history, night, forecaster=forecaster)) for night in nights]
    assert errors_kw[0] > 10 and errors_kw[-1] < 4


def test_without_tensorflow_the_message_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "heatflex.forecast.network", raising=False)
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    with pytest.raises(InputError, match=r"heatflex\[ann\]"):
        Forecaster(site_with(model="ann"))
