"""Agents that are up first dial again and again while a coordinator is bound but not yet serving."""

import zmq
from fleets import kinds, prepared, ring
from world import World

import flockstep
from flockstep.protocol.messages import PROTOCOL, Hello, encode
from flockstep.simulation import lifecycle


def route_of_a_replaced_connection():
    """As ZeroMQ names it, where a message still waits on it when the same agent dials again."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.set(zmq.ROUTER_HANDOVER, 1)
        router.bind("inproc://coordinator")
        # Another thread finishes each close, so it may take several rounds.
        for _ in range(200):
            for _ in range(20):
                with context.socket(zmq.DEALER) as dealer:
                    dealer.set(zmq.ROUTING_ID, b"p1")
                    dealer.connect("inproc://coordinator")
                    dealer.send(b"hello")
            while router.poll(10):
                if (route := router.recv_multipart()[0]) != b"p1":
                    return route
    raise AssertionError("no connection was renamed")


def test_a_hello_on_a_replaced_connection_is_not_a_failed_agent(tmp_path):
    replaced = route_of_a_replaced_connection()
    with lifecycle.start(prepared(ring(2, ticks=5, on_failure="abort")), tmp_path / "run.flock") as run:
        world = World(run, hosted=False)
        world.post("coordinator", replaced, encode(Hello(PROTOCOL, "1", "ipc://p1", 0, False, {})))
        for name in "12":
            world.start(name)
        world.finish()
    result = flockstep.open_recording(tmp_path / "run.flock")
    assert (result.summary["ticks"], kinds(result)) == (5, [])
