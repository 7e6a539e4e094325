"""Whether a kubelet takes a pod that is bound to its node, as in Kubernetes 1.34."""
