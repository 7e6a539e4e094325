"""The failover trials, again, with the real istiod in the stand-in's place."""

from tests.cluster.test_failover import *  # noqa: F403
