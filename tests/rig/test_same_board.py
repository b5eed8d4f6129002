"""On a made-up USB bus, a lost board is told from the others without disturbing them."""

import pytest

from tests.device.usb_world import CH340, UNO, usb_world
from tody import TodyError
from tody.device.discovery import probe
from tody.rig.same_board import SameBoard


@pytest.fixture
def world(monkeypatch, tmp_path):
    with usb_world(monkeypatch, tmp_path) as made:
        yield made


def lose_the_first(world):
    port = world.ports[0]
    same = SameBoard(port.device, probe(port.device))
    del world.ports[0]
    return same, port.location


def test_a_serial_number_finds_it_in_any_socket_under_any_port_name(world):
    world.board(UNO, "left", "A1")
    neighbour = world.bystander(UNO, "B2")
    same, _ = lose_the_first(world)
    with pytest.raises(TodyError, match="not plugged in"):
        same.find()
    port = world.board(UNO, "left", "A1")
    assert same.find() == port
    assert not neighbour.was_spoken_to()


@pytest.mark.parametrize("serial_number", [None, "0001"])
def test_without_a_serial_number_of_its_own_it_must_come_back_to_its_socket(world, serial_number):
    world.board(CH340, None, serial_number)
    twin = world.bystander(CH340, serial_number)
    same, socket = lose_the_first(world)
    port = world.board(CH340, None, serial_number)
    with pytest.raises(TodyError, match="same socket"):
        same.find()
    world.ports[-1].location = socket
    assert same.find() == port
    assert not twin.was_spoken_to()


def test_another_device_in_its_socket_is_named_and_left_alone(world):
    world.board(UNO, None, "A1")
    same, socket = lose_the_first(world)
    other = world.bystander(UNO, "B2")
    world.ports[-1].location = socket
    with pytest.raises(TodyError, match=r"Another device is in its socket.*B2"):
        same.find()
    assert not other.was_spoken_to()
