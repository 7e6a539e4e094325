"""The real istiod cannot be kept from a site's proxies."""

import pytest

from edgeplace.errors import InputError
from tests.support import manifests as m


def test_a_cut_is_refused_and_changes_nothing(cluster):
    cluster.apply(m.node("harbour-1"))
    with pytest.raises(InputError, match="cannot be cut off under the real istiod"):
        cluster.break_site("harbour", "cut")
    assert cluster.status()["faults"] == {}
