"""The table of an agent's life."""

from itertools import product

import pytest

from flockstep.agent import life
from flockstep.agent.life import DONE, ENDED, LEAVING, RUNNING, STOPPED, STOPPED_LEAVING, TRANSITIONS, Life


def after(*causes):
    agent = Life()
    for cause in causes:
        agent.move(cause)
    return agent.stage


@pytest.mark.parametrize(
    ("causes", "stage"),
    [
        (["standby", "assign", "standby"], RUNNING),
        (["assign", "leave", "assign"], LEAVING),
        (["assign", "give up"], RUNNING),
        (["assign", "leave", "give up"], DONE),
        (["assign", "dismiss", "stop"], DONE),
        (["assign", "stop", "dismiss"], STOPPED),
        (["assign", "leave", "stop"], STOPPED_LEAVING),
    ],
)
def test_where_some_lives_lead(causes, stage):
    assert after(*causes) is stage


def test_a_stop_or_a_dismissal_ends_any_life_for_good():
    lives = list(product(TRANSITIONS, repeat=4))
    assert {after(*causes) for causes in lives} == set(life.Stage)
    assert all(after(*causes) in ENDED for causes in lives if {"stop", "dismiss"} & set(causes))


def test_a_signal_in_the_middle_of_a_move_is_not_lost(monkeypatch):
    agent = Life()

    class Interrupted(dict):
        def get(self, *arguments):
            agent.move("stop")
            return super().get(*arguments)

    monkeypatch.setitem(TRANSITIONS, "assign", Interrupted(TRANSITIONS["assign"]))
    agent.move("assign")
    assert agent.stage is STOPPED
