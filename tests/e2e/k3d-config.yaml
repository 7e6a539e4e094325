# k3s with a server in the cloud, and an agent at each of three edge sites.
apiVersion: k3d.io/v1alpha5
kind: Simple
metadata: {name: edgeplace}
image: rancher/k3s:v1.34.3-k3s1
servers: 1
agents: 3
options:
  k3s:
    nodeLabels:
      - {label: topology.kubernetes.io/zone=cloud, nodeFilters: ["server:0"]}
      - {label: topology.kubernetes.io/zone=harbour, nodeFilters: ["agent:0"]}
      - {label: topology.kubernetes.io/zone=ridge, nodeFilters: ["agent:1"]}
      - {label: topology.kubernetes.io/zone=valley, nodeFilters: ["agent:2"]}
