import numpy as np
import pytest

import ccilc_control as cc
from ccilc_control.cli import main


@pytest.fixture
def campaign(printer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    law = cc.NormOptimalILC(printer.on_reference(), cc.examples.circle(600, radius=0.005))
    campaign = cc.Campaign.create("run", law)
    campaign.record(cc.learn(law, 0).trials[0].output)
    return campaign


def export(flags):
    return main(["campaign", "export", "run", "path.csv", *flags.split()])


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--units mm --decimals 3 --header", {"units": "mm", "decimals": 3, "header": True}),
        ("--repeat 0 --units 1e-6 --largest 32767", {"repeat": 0, "units": 1e-6}),
        (
            "--every 4 --units 1e-6,5e-7 time=ms --columns time velocity position:y position:x",
            {
                "every": 4,
                "units": {"position": [1e-6, 5e-7], "time": "ms"},
                "columns": ["time", "velocity", "position:y", "position:x"],
            },
        ),
    ],
)
def test_writes_what_the_function_writes(campaign, tmp_path, capsys, flags, options):
    assert export(flags) == 0
    assert capsys.readouterr().out.startswith("Wrote trial 1 to path.csv. Its correction peaks at")
    sent = cc.write_for_controller(campaign, "other.csv", **options)
    assert (tmp_path / "path.csv").read_bytes() == (tmp_path / "other.csv").read_bytes()
    assert np.any(sent)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--units 1e-6 --largest position=255", 1, "holds up to 255: pass a larger unit, or --"),
        ("--units mm um", 1, "more than one value"),
        ("--decimals 3 time=4", 1, "more than one value"),
        ("--decimals 2.5", 2, "'2.5' is not a whole number"),
        ("--units speed=mm/s", 1, "'speed'"),
    ],
)
def test_refusals(campaign, tmp_path, capsys, flags, status, message):
    assert export(flags) == status
    assert message in capsys.readouterr().err
    assert not (tmp_path / "path.csv").exists()


def test_replaces_a_file_only_if_asked(campaign, tmp_path):
    (tmp_path / "path.csv").write_text("mine")
    assert export("") == 1 and (tmp_path / "path.csv").read_text() == "mine"
    assert export("--overwrite") == 0 and np.loadtxt("path.csv", delimiter=",").shape == (600, 2)
