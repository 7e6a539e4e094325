"""The two ways of holding pods to their nodes, behind one interface: `interface.Pinning`."""
