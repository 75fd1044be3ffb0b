"""The manual's script tunes up a mistuned spectrometer, through a digitiser that holds nothing but the windows."""

import re

import pytest

from service import create_app, load_rig
from service.cli.background import serving
from service.rig.mistuned import mistuned
from service.rig.sources import true_rig
from tests.client.support import connect, digitised, emulator_of
from tests.test_docs import ADDRESS, PAGES


class Digitiser:
    def __init__(self, client):
        self.client = client

    def arm(self, segments, duration_s, averages):
        status = self.client.awg()
        assert not status.outputs_on
        self.experiment, self.averages = self.client.get_experiment(status.experiment_id), averages
        assert (segments, duration_s) == (self.experiment.shots, self.experiment.record_s)

    def read(self, timeout_s):
        segments, self.sample_rate_hz = digitised(self.client, self.experiment, self.averages)
        return segments


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::echodrive_client.ServiceWarning")
def test_the_manuals_script_finds_the_true_rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = re.search(r"```python\n(from echodrive_client.*?)```", PAGES["docs/how-to/use-the-client.md"], re.S)[1]
    rig = mistuned(load_rig("paper"))
    with serving(app := create_app(rig, tmp_path / "data")) as service, connect(service) as client:
        service.bench, found = app.state.bench, {"digitiser": Digitiser(client)}
        exec(script.replace(ADDRESS, str(service.base_url)), found)
        assert not emulator_of(service).emitting
    tuned, truth = load_rig("tuned-rig.toml"), true_rig(rig)
    assert tuned.resonator.kappa == pytest.approx(truth.resonator.kappa, rel=0.03)
    assert tuned.resonator.kappa != pytest.approx(rig.resonator.kappa, rel=0.1)
    assert found["tuned"].measured_snr == pytest.approx(found["best"].prediction.snr, rel=0.1)
