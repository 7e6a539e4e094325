import pytest

from edgeplace.webhook.certificates import LIFETIME, Authority, last_expiry
from edgeplace.webhook.rotation import OVERLAP, SETTLE, Rotation

NOW = 1_800_000_000
OLD, NEW = Authority.generate(NOW), Authority.generate(NOW)


def test_an_authority_survives_its_secret():
    assert Authority.from_secret({"data": OLD.secret_data}) == OLD


@pytest.mark.parametrize(
    "data",
    [None, {}, {"ca.crt": "!", "ca.key": "bm8="}, OLD.secret_data | {"ca.key": NEW.secret_data["ca.key"]}],
)
def test_a_secret_that_is_empty_garbled_or_mismatched_holds_no_authority(data):
    assert Authority.from_secret({"data": data}) is None


def test_an_authority_is_valid_for_any_clock_that_is_behind_and_renewed_months_early():
    assert OLD.certificate.not_valid_before_utc.timestamp() == 0
    assert [OLD.is_due(NOW + LIFETIME * part) for part in (-10, 0.6, 0.7, 2)] == [False, False, True, True]
    assert (last_expiry(OLD.pem), last_expiry(b"")) == (NOW + LIFETIME, None)


@pytest.fixture
def rotation():
    """At time 100, the Secret has just changed."""
    rotation = Rotation()
    rotation.note_stored(OLD, 0)
    rotation.note_trusted(rotation.bundle(0), 0)
    rotation.note_stored(NEW, 100)
    return rotation


def test_the_new_authority_is_trusted_then_served_and_only_then_is_the_old_dropped(rotation):
    both = rotation.bundle(100)
    assert both == NEW.pem + OLD.pem
    rotation.note_trusted(both, 100)
    assert rotation.serving == OLD
    rotation.note_trusted(both, 100 + SETTLE)
    assert (rotation.serving, rotation.bundle(100 + SETTLE)) == (NEW, both)
    assert rotation.bundle(100 + OVERLAP) == NEW.pem


def test_the_old_authority_stays_for_as_long_as_the_new_is_not_registered(rotation):
    rotation.note_trusted(OLD.pem, 100 + 10 * OVERLAP)
    assert rotation.serving == OLD
    assert OLD.pem in rotation.bundle(100 + 10 * OVERLAP)


def test_a_replica_whose_authority_is_no_longer_trusted_changes_at_once(rotation):
    rotation.note_trusted(NEW.pem, 100)
    assert rotation.serving == NEW
