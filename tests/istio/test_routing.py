"""The tests that send requests by Istio's rules, again, with the real istiod in the stand-in's place."""

# ruff: noqa: F401
from tests.cluster.test_operator import (
    test_no_request_fails_while_a_service_moves_to_another_site,
    test_requests_follow_the_weights_and_none_fails,
)
from tests.cluster.test_sandbox_traffic import (
    test_a_chain_is_counted_at_both_ends_under_istios_names,
    test_a_full_pod_refuses_and_a_retry_spills_to_the_next_site,
    test_a_refused_rule_is_not_stored_and_the_earlier_one_stands,
    test_a_rollout_under_load_loses_no_request,
    test_a_silent_pod_leaves_requests_hanging_and_stays_ready,
    test_each_of_a_sites_proxies_learns_of_a_dead_pod_for_itself,
    test_envoy_follows_each_origins_weights_as_they_change,
    test_no_request_fails_while_routes_switch_between_defined_subsets,
    test_only_a_listed_site_takes_over_from_an_empty_one,
    test_outlier_detection_ejects_a_lost_nodes_pod_before_kubernetes_knows,
    test_subsets_and_source_labels_steer_by_origin,
    web,
)
from tests.cluster.test_written_rules import (
    test_a_users_route_to_a_version_at_another_site_loses_no_request,
    test_one_pod_of_two_is_ejected_before_kubernetes_or_the_operator_knows,
)
