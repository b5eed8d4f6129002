"""Kinds of simulated camera, and what their ledgers are held to."""

import pytest

from tests.cameras.world import Case

# From the camera that tells most to the one that tells nothing.
KINDS = {
    "clock": {},
    "timestamps": {"latch": False},
    "ids": {"timestamps": False},
    "nothing": {"timestamps": False, "first_id": None},
}
each_kind = pytest.mark.parametrize("kind", KINDS)
with_timestamps = pytest.mark.parametrize("kind", ["clock", "timestamps"])
without_timestamps = pytest.mark.parametrize("kind", ["ids", "nothing"])


def camera(kind, **keys):
    return Case(**KINDS[kind] | {k: frozenset(v) if type(v) is set else v for k, v in keys.items()})


def assert_exact(ledger, missing=(), may_flag=0):
    assert ledger.misnumbered == []
    assert sorted(ledger.missed) == sorted(missing)
    assert len(ledger.flagged) <= may_flag


def assert_honest(ledger):
    assert ledger.silently_wrong == []
    for event in ledger.frames.values():
        # The model camera starts its exposure within 20 microseconds of the pulse.
        assert abs(event.frame.image[0, 1] - event.exposure_host_ns) <= event.bound_ns + 20_000
