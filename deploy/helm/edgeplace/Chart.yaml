apiVersion: v2
name: edgeplace
description: Places services and routes requests across edge sites, for latency and energy
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
