"""The admission webhook's server, certificates and registration. `edgeplace.admission` decides."""
