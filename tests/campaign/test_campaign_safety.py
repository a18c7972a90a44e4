"""Kills, full disks and other processes. Each child is a fork, which saves the imports."""

import errno
import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import filelock
import numpy as np
import pytest

import ccilc_control as cc
from ccilc_control.campaign import store

resource = pytest.importorskip("resource", reason="needs POSIX processes")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:another feed")

FIXTURE = Path(__file__).parents[1] / "data" / "campaign_v1"


@pytest.fixture(scope="module")
def ready(tmp_path_factory):
    """A campaign that waits for a log, and a log that fits."""
    campaign = cc.Campaign(shutil.copytree(FIXTURE, tmp_path_factory.mktemp("ready") / "rig"))
    campaign.change_settings({"limits": None})
    campaign.next_feedforward()
    return campaign.folder, campaign.response().trials[2].output + 1e-7, campaign.law


def spawn(work):
    if pid := os.fork():
        return pid
    status = 1
    try:
        status = work() or 0
    finally:
        os._exit(status)


def wait(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def die_at(step):
    """Kill this process at a line of the code that writes files."""
    lines = itertools.count()
    watched = {"atomic_write", "sync_folder", "save", "write", "locked", "creating", "changing"}

    def on_line(frame, event, _):
        if event == "line" and next(lines) == step:
            os.kill(os.getpid(), signal.SIGKILL)
        return on_line

    def on_call(frame, *_):
        ours = frame.f_globals.get("__name__", "").startswith("ccilc_control")
        return on_line if ours and frame.f_code.co_name in watched else None

    sys.settrace(on_call)


def state(folder):
    """Everything that a user can see, with all arrays read."""
    campaign = cc.Campaign(folder)
    trials = campaign.response().trials
    return repr(campaign), [(t.feedforward.tobytes(), t.output.tobytes()) for t in trials]


ACTIONS = {
    "record": lambda campaign, log: campaign.record(log, force=True),
    "next": lambda campaign, log: campaign.next_feedforward(campaign.folder / "f.npy", repeat=1),
    "change": lambda campaign, log: campaign.change_settings({"contour_weight": 2 + log[0]}),
    "back": lambda campaign, log: campaign.go_back(0),
}


@pytest.mark.parametrize(
    ("name", "stride"), [("record", 3), ("next", 11), ("change", 43), ("back", 7)]
)
def test_a_kill_leaves_the_old_state_or_the_new(ready, tmp_path, name, stride):
    source, log, _ = ready
    done = shutil.copytree(source, tmp_path / "done")
    ACTIONS[name](cc.Campaign(done), log)
    before, after, seen = state(source), state(done), []
    assert before != after
    for step in itertools.count(0, stride):
        folder = shutil.copytree(source, tmp_path / str(step))

        def work(folder=folder, step=step):
            die_at(step)
            ACTIONS[name](cc.Campaign(folder), log)

        if (status := wait(spawn(work))) == 0:
            break
        assert status == -signal.SIGKILL
        seen.append([before, after].index(state(folder)))
        if not seen[-1]:  # the lock is free, and what was left behind is not in the way
            ACTIONS[name](cc.Campaign(folder), log)
            assert state(folder) == after
    assert len(seen) > 5 and seen == sorted(seen)
    assert name != "record" or set(seen) == {0, 1}


def test_a_start_that_was_killed_can_be_repeated(ready, tmp_path):
    law = ready[2]
    for step in itertools.count(0, 41):
        folder = tmp_path / str(step)

        def work(folder=folder, step=step):
            die_at(step)
            cc.Campaign.create(folder, law)

        if (status := wait(spawn(work))) == 0:
            break
        assert status == -signal.SIGKILL
        if not (folder / "campaign.json").exists():
            cc.Campaign.create(folder, law)
        np.testing.assert_array_equal(
            cc.Campaign(folder).law.reference.points, law.reference.points
        )
    assert step > 100


@pytest.mark.parametrize("room", [0, 500, 2000])
def test_a_write_that_the_system_cuts_short_loses_nothing(ready, tmp_path, room):
    """With 2,000 bytes a file, the arrays fit and the index does not."""
    source, log, _ = ready
    folder = shutil.copytree(source, tmp_path / "rig")

    def work():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        try:
            cc.Campaign(folder).record(log, force=True)
        except OSError as error:
            return error.errno

    assert wait(spawn(work)) == errno.EFBIG
    assert state(folder) == state(source)
    assert not list(folder.rglob("*.tmp"))
    assert bool(list(folder.glob("arrays/trial-3-output*"))) == (room == 2000)
    cc.Campaign(folder).record(log, force=True)
    assert cc.Campaign(folder).n_trials == 4


@pytest.mark.parametrize("files_that_fit", range(3))
def test_a_full_disk_loses_nothing(ready, tmp_path, monkeypatch, files_that_fit):
    source, log, _ = ready
    folder, count = shutil.copytree(source, tmp_path / "rig"), itertools.count()

    def fsync(descriptor):
        if not os.path.isdir(descriptor) and next(count) >= files_that_fit:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        cc.Campaign(folder).record(log, force=True)
    assert state(folder) == state(source)


def test_of_several_processes_with_the_same_log_one_records_it(ready, tmp_path):
    source, log, _ = ready
    folder = shutil.copytree(source, tmp_path / "rig")
    cc.Campaign(folder).next_feedforward(repeat=2)

    def work():
        try:
            cc.Campaign(folder).record(log)
        except cc.SuspiciousLogError as error:
            return 3 if "same as that of trial 3" in str(error) else 1

    assert sorted(map(wait, [spawn(work) for _ in range(4)])) == [0, 3, 3, 3]
    assert cc.Campaign(folder).n_trials == 4


def test_processes_do_not_overwrite_each_other(ready, tmp_path):
    source, log, _ = ready
    folder = shutil.copytree(source, tmp_path / "rig")

    def work(name):
        for i in range(3):
            cc.Campaign(folder).record(log, feedforward=0 * log, note=f"{name}{i}", force=True)

    assert [wait(pid) for pid in [spawn(lambda n=n: work(n)) for n in "abc"]] == [0, 0, 0]
    notes = cc.Campaign(folder).to_pandas().note[3:]
    assert sorted(notes) == [f"{name}{i}" for name in "abc" for i in range(3)]


def test_a_held_lock_stops_writers_but_not_readers(ready, tmp_path, monkeypatch):
    campaign = cc.Campaign(shutil.copytree(ready[0], tmp_path / "rig"))
    monkeypatch.setattr(store, "LOCK_SECONDS", 0.05)
    with filelock.FileLock(campaign.folder / "campaign.lock"):
        assert campaign.n_trials == 3
        with pytest.raises(TimeoutError, match="another process"):
            campaign.go_back(0)
