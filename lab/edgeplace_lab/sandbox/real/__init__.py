"""Real nodes: a kubelet, containerd and kube-proxy for each Node, in Linux namespaces of its own.

The daemon moves into the network of the first node, the server, and runs the control plane there, as k3s
does. Each machine's only interface is a TUN device, whose packets `switch` carries, so nothing can leave.
"""
