# Three edge sites and a cloud. Istio needs the region label as well as the zone, and before any pod starts.
apiVersion: kind.x-k8s.io/v1alpha4
kind: Cluster
name: edgeplace
nodes:
  - role: control-plane
    labels: &cloud {topology.kubernetes.io/region: central, topology.kubernetes.io/zone: cloud}
  - role: worker
    labels: *cloud
  - role: worker
    labels: {topology.kubernetes.io/region: north, topology.kubernetes.io/zone: harbour}
  - role: worker
    labels: {topology.kubernetes.io/region: north, topology.kubernetes.io/zone: ridge}
  - role: worker
    labels: {topology.kubernetes.io/region: north, topology.kubernetes.io/zone: valley}
