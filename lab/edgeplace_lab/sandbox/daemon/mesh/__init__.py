"""The service mesh: real Envoys, configured by a stand-in for istiod or by the real one."""
