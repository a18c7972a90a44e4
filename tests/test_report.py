import base64
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from machines import flexible_machine

import ccilc_control as cc
from ccilc_control.report import verdict

NAME = '<script>alert("$x$")</script> & <b>'


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.text, self.sources = set(), "", []
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def written(result, folder, figures, title=None):
    open_before = plt.get_fignums()
    cc.write_report(result, folder / "report.html", title=title)
    assert plt.get_fignums() == open_before
    page = Page(folder / "report.html")
    assert not page.tags & {"script", "b", "link", "a"}
    assert len(page.sources) == figures
    for source in page.sources:
        kind, data = source.split(",")
        assert kind == "data:image/png;base64" and base64.b64decode(data).startswith(b"\x89PNG")
    return page.text


@pytest.fixture
def campaign(tmp_path):
    source = Path(__file__).parent / "data" / "campaign_v1"
    return cc.Campaign(shutil.copytree(source, tmp_path / "R&D"))


def test_a_response_with_names_that_look_like_markup(campaign, tmp_path):
    old = campaign.law
    plant = control.ss(old.loop.plant, outputs=[NAME, "y"])
    law = cc.NormOptimalILC(cc.FeedbackLoop(plant, old.loop.controller), old.reference)
    response = cc.learn(law, 2)
    text = written(response, tmp_path, 4, title=NAME)
    assert f"error {NAME} RMS" in text and f"\n{NAME}\n" in text
    assert f"\n{1e6 * response.summaries[2].contour_rms:#.3g}\n" in text
    assert cc.convergence(law).verdict in text


def test_a_comparison(campaign, tmp_path):
    law = cc.ContourILC(campaign.law.loop, campaign.law.reference, input_weight=lambda j: 1e-10)
    text = written(cc.compare({NAME: law}, 1), tmp_path, 3)
    assert text.count(NAME) == 2 and "mass and damping" in text


def test_a_campaign(campaign, tmp_path):
    campaign.record(campaign.response().trials[2].output, note=NAME, force=True)
    text = written(campaign, tmp_path, 4)
    assert "Campaign R&D" in text and NAME in text and "learned from trial 3" in text


def test_no_trials_no_bode_diagram_and_no_verdict(tmp_path, monkeypatch):
    J = cc.TimeVaryingSystem(np.full((1, 1, 50), 0.5), [[1]], [[1]], 0, 0.1)
    law = cc.NormOptimalILC(cc.FeedbackLoop.from_closed_loop(J), cc.Reference(np.arange(50), 0.1))
    monkeypatch.setattr(verdict, "MAX_ANALYSED_SAMPLES", 10)
    text = written(cc.Campaign.create(tmp_path / "rig", law), tmp_path, 0)
    assert "No trials yet" in text and "There is no verdict" in text


@pytest.mark.filterwarnings("ignore::ccilc_control.Notice")
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, "learning diverged"),
        ({"guard": True}, "the guard stepped in"),
        ({"stop_on_divergence": False}, "grew from"),
    ],
)
def test_measured_trials_outrank_the_model(flower, options, reason):
    machine = flexible_machine(0)
    law = cc.NormOptimalILC(machine.rigid_model, flower)
    assert "converges" in verdict.of_model(law)
    response = cc.learn(law, 22, machine.on(flower), **options)
    text = verdict.of_run(response)
    assert reason in text and "converges" not in text


def test_findings_and_notes_from_reading_are_shown(campaign, tmp_path):
    law = campaign.law
    reference = replace(law.reference, notes=[f"no unit is stated for {NAME}"])
    response = cc.learn(cc.NormOptimalILC(law.loop, reference), 1)
    text = written(replace(response, findings=("Trial 1 has a glitch.",)), tmp_path, 4)
    assert f"no unit is stated for {NAME}" in text and "Trial 1 has a glitch." in text
    worst = re.search(r"In trial 1, the worst error is (\S+) µm", text)[1]
    assert float(worst) == pytest.approx(1e6 * response.summaries[1].worst, rel=0.01)


@pytest.mark.parametrize("lost", ["0", "2", "*"])
@pytest.mark.filterwarnings("ignore:trial . is left out")
def test_a_campaign_with_damaged_trials(campaign, tmp_path, lost):
    for file in campaign.folder.glob(f"arrays/trial-{lost}-output-*"):
        file.write_bytes(b"damaged")
    text = written(cc.Campaign(campaign.folder), tmp_path, 1 if lost == "*" else 4)
    assert f"Trial {lost.replace('*', '1')} cannot be read" in text


def test_a_learner_before_and_after_it_has_a_model(flower, tmp_path):
    learner, run = cc.Learner.without_model(flower, [10, 5]), flexible_machine(3).on(flower)
    assert "there is no model" in written(learner, tmp_path, 0)
    for _ in range(2):
        learner.record(*run(learner.next_feedforward()))
    text = written(learner, tmp_path, 3)
    assert "1 of 2 probes" in text and "converge" not in text.replace("on convergence", "")
    learner.record(*run(learner.next_feedforward()))
    response = learner.response()
    assert "2 (probe)" in str(response) and not response.feedforward.any()
    text = written(learner, tmp_path, 4)
    assert "do not show convergence" not in text and "In trial 2" not in text
    assert "Identified model" in text and "prediction error" in text


def test_mistakes(campaign, tmp_path):
    with pytest.raises(ValueError, match=r"ending in \.html"):
        cc.write_report(campaign, tmp_path / "log.csv")
    with pytest.raises(TypeError, match="result is a ContourILC"):
        cc.write_report(campaign.law, tmp_path / "report.html")
    assert list(tmp_path.iterdir()) == [campaign.folder]
