import pandas as pd
import pytest

from heatflex.report.result_files import write_table
from heatflex.site import Site
from tests.simulation.runs import steady_inputs


@pytest.fixture(scope="session")
def demand_files(tmp_path_factory):
    """The flags for a steady 21 kW with its history, and a day of synthetic signal."""
    folder, inputs = tmp_path_factory.mktemp("inputs"), steady_inputs(Site(), 21)
    noise_kw = 0.2 * (-1) ** (inputs.demand.index.hour % 2).to_numpy()
    write_table(inputs.demand[["heat_kw"]].add(noise_kw, axis=0), folder / "demand.csv")
    stamps = pd.date_range("2024-05-01", periods=43200, freq="2s", name="timestamp")
    pd.Series(inputs.signal_days[0], stamps, name="signal").round(3).to_csv(folder / "signal.csv")
    files = "--demand", folder / "demand.csv", "--signal", folder / "signal.csv"
    return (*files, "--start", str(inputs.start))
