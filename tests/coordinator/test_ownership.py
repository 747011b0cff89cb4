"""State has one owner, and a seat's life follows its table."""

import ast
from pathlib import Path

import pytest
from fleets import ring

from flockstep.coordinator import roster
from flockstep.coordinator.roster import AWAITED, CONNECTED, GONE, MISSING, STARTING, SYNCED

ROOT = Path(__file__).parents[2]


def written_objects(source):
    """What stands before the last dot in each assignment to an attribute."""
    stores = (node for node in ast.walk(ast.parse(source)) if isinstance(getattr(node, "ctx", 0), ast.Store))
    return {ast.unparse(node.value) for node in stores if isinstance(node, ast.Attribute)}


def test_no_part_of_the_coordinator_assigns_to_another():
    assert written_objects("self.a, self.b.c = 1, 2; seat.d += 1") == {"self", "self.b", "seat"}
    for path in [*(ROOT / "coordinator").glob("*.py"), ROOT / "deploy/local/session.py"]:
        owned = {"self", *{"roster.py": ["seat"], "commands.py": ["request"]}.get(path.name, [])}
        assert written_objects(path.read_text("utf-8")) <= owned, path.name


def test_a_seat_lives_through_a_failure_and_a_leave(world_of):
    world, seen = world_of(ring(ticks=40, events=[{"at": 30, "leave": 2}]), window=2), []
    seats = world.lockstep.roster
    seat, move = seats.seats["2"], seats.move
    assert seat.state is STARTING
    seats.move = lambda moved, cause: (move(moved, cause), moved is seat and seen.append(seat.state))
    world.until_tick(10)
    world.kill(seat.route)
    world.finish()
    assert seen == [CONNECTED, SYNCED, CONNECTED, MISSING, STARTING, CONNECTED, SYNCED, GONE]


def test_a_step_that_the_table_lacks_is_an_error():
    seats = roster.Roster()
    seat = seats.open("1", AWAITED, 0.0)
    with pytest.raises(KeyError):
        seats.move(seat, "ready")
    assert (seat.state, seats.absent) == (AWAITED, {"1": seat})
