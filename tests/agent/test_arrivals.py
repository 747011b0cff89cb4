"""Each kind of arrivals hands a law the right message of each source, and tells it that message's age."""

from types import SimpleNamespace

import numpy as np
import pytest

from flockstep.agent.arrivals import GivenArrivals, PerfectArrivals, SeededArrivals
from flockstep.agent.exchange import Exchange
from flockstep.fleet.draws import uniform
from flockstep.fleet.events import Link
from flockstep.law.comparison import Comparison
from flockstep.protocol.channels import channels_of

TICKS = 60


class WithAge(Comparison):
    """It keeps (the message, its age, 1)."""

    hears_reference = False

    def keep(self, own, heard, kept):
        kept[0], kept[1], kept[2:] = heard[0], 0.0, 1.0

    def ahead(self, age):
        return np.array([[1, 0, 0], [0, 1, age], [0, 0, 1.0]])


def exchange_of(comparison, weights, arrivals):
    return Exchange.of_one(SimpleNamespace(comparison=comparison, message=1, outputs=1), weights, 0, arrivals)


def delivered(exchange, tick, *messages):
    for posted, message in zip(exchange.posted, messages, strict=True):
        posted[:] = np.float64(message).tobytes()
    exchange.deliver(tick)
    return exchange.inboxes[0].sources(0)


def test_seeded_arrivals_give_the_newest_message_that_was_not_lost():
    links = [Link(), Link(delay=3), Link(loss=0.5), Link(delay=2, loss=0.7)]
    channels = channels_of(4, [(str(i), "me", link) for i, link in enumerate(links)])
    exchange = exchange_of(WithAge(3), [0.1, 0.2, 0.3, 0.4], SeededArrivals(channels, WithAge(3)))
    is_kept, oldest = uniform(channels["key"], 0, TICKS) >= channels["loss"], 0
    for tick in range(TICKS):
        weights, kept = delivered(exchange, tick, -1, *[100 + tick] * 4)
        for j, link in enumerate(links):
            sent = [k for k in range(tick - link.delay + 1) if is_kept[k, j]]
            assert kept[:, j].tolist() == ([100 + sent[-1], tick - sent[-1], 1, 1] if sent else [0] * 4)
        assert np.frombuffer(exchange.inboxes[0].disagreement) == pytest.approx(kept[:-1] @ weights)
        oldest = max(oldest, kept[1].max())
    assert oldest > 3


def test_given_arrivals_pass_their_ages_on():
    arrivals = GivenArrivals(WithAge(3), longest=2)
    arrivals.give(np.zeros(1), [(np.array([5.0]), 0), (np.array([6.0]), 40)])
    _, kept = delivered(exchange_of(WithAge(3), [1, 1], arrivals), 0, 0, 5, 6)
    assert kept[:2].T.tolist() == [[5, 0], [6, 40]]


def test_a_late_message_is_compared_with_what_was_sent_at_its_tick():
    arrivals = GivenArrivals(Comparison(1), longest=2)
    exchange, found = exchange_of(Comparison(1), [1], arrivals), []
    for own, age in ((10, 1), (20, 1), (30, 2), (40, 3)):
        arrivals.give(np.array([own], float), [(np.array([1.0]), age)])
        found.append(delivered(exchange, 0, own, 1)[1][:, 0].tolist())
    assert found == [[0, 0], [9, 1], [9, 1], [0, 0]]


@pytest.mark.parametrize("weights", [[], [0.5], [0.5, 0.25]])
def test_perfect_arrivals_give_the_difference_of_this_tick(weights):
    exchange, heard = exchange_of(Comparison(1), weights, PerfectArrivals()), [4, 6][: len(weights)]
    given, kept = delivered(exchange, 0, 10, *heard)
    assert (given.tolist(), kept[0].tolist()) == (weights, [10 - each for each in heard])
    assert np.frombuffer(exchange.inboxes[0].disagreement) == [0, 3, 4][len(weights)]
