# Two solar sites with batteries, for `edgeplace simulate`.
#
# Video analytics at two solar sites, with a cloud behind them. The harbour's cameras send three times as many
# frames as the ridge's, and it has too little charge for the night, so its work has to go elsewhere.
#
#   edgeplace simulate -f examples/solar-video.yaml --report simulation.html
#
# The simulate.edgeplace.dev annotations are the simulator's physics. The operator does not read them.
apiVersion: edgeplace.dev/v1alpha1
kind: EdgeSite
metadata:
  name: harbour
  annotations: {simulate.edgeplace.dev/panel: 250W, simulate.edgeplace.dev/charge: 36%}
spec:
  hardware: [{profile: SmallServer, frequency: 2GHz}]
  otherLoad: 8W  # Cameras, and a radio that draws the same whatever it carries
  links:
    - {site: ridge, latency: 3ms, bandwidth: 300Mbps}
    - {site: cloud, latency: 25ms, bandwidth: 200Mbps}
  battery:
    capacity: 1.2kWh
    reserve: 20%
    # Victron's exporter has no `site` label, so the scrape must add one.
    charge: {query: 'victron_dc_battery_state_of_charge{site="harbour"}', unit: Percent}
    harvest: {query: 'victron_dc_pv_power_watts{site="harbour"}'}
  frequencyScaling: true
---
apiVersion: edgeplace.dev/v1alpha1
kind: EdgeSite
metadata:
  name: ridge
  annotations: {simulate.edgeplace.dev/panel: 300W, simulate.edgeplace.dev/charge: 70%}
spec:
  hardware: [{profile: SmallServer, frequency: 2GHz}]
  otherLoad: 8W  # Cameras, and a radio that draws the same whatever it carries
  links: [{site: cloud, latency: 25ms, bandwidth: 200Mbps}]
  battery:
    capacity: 1.2kWh
    reserve: 20%
    charge: {query: 'victron_dc_battery_state_of_charge{site="ridge"}', unit: Percent}
    harvest: {query: 'victron_dc_pv_power_watts{site="ridge"}'}
  frequencyScaling: true
---
apiVersion: edgeplace.dev/v1alpha1
kind: EdgeSite
metadata: {name: cloud}
spec:
  tier: Cloud
  hardware: [{frequency: 3GHz, idlePower: 80W, maxPower: 320W}]
  pricePerCoreHour: 0.05
---
apiVersion: edgeplace.dev/v1alpha1
kind: AppGraph
metadata: {name: quay}
spec:
  sources: [{name: cameras, site: harbour, rate: 24}]
  services:
    - {name: decode, cycles: 20M}
    - {name: detect, cycles: 120M}
    - {name: track, cycles: 15M}
  sinks: [{name: screen, site: harbour}]
  flows:
    - {from: cameras, to: decode, size: 200k}
    - {from: decode, to: detect, size: 100k}
    - {from: detect, to: track, size: 4k}
    - {from: track, to: screen, size: 2k}
  deadline: 300ms
  placement: {objective: Energy}
---
apiVersion: edgeplace.dev/v1alpha1
kind: AppGraph
metadata: {name: trail}
spec:
  sources: [{name: cameras, site: ridge, rate: 8}]
  services:
    - {name: spot, cycles: 140M}
    - {name: tally, cycles: 15M}
  sinks: [{name: log, site: ridge}]
  flows:
    - {from: cameras, to: spot, size: 200k}
    - {from: spot, to: tally, size: 4k}
    - {from: tally, to: log, size: 1k}
  deadline: 300ms
  placement: {objective: Energy}
---
apiVersion: edgeplace.dev/v1alpha1
kind: EnergyBudget
metadata: {name: video}
spec:
  averagePower: 16W
---
apiVersion: v1
kind: Node
metadata:
  name: harbour-1
  labels: {kubernetes.io/hostname: harbour-1, topology.kubernetes.io/region: north, topology.kubernetes.io/zone: harbour}
status:
  capacity: {cpu: "8", memory: 16Gi, pods: "110"}
  allocatable: {cpu: "8", memory: 16Gi, pods: "110"}
  conditions: [{type: Ready, status: "True"}]
---
apiVersion: v1
kind: Node
metadata:
  name: ridge-1
  labels: {kubernetes.io/hostname: ridge-1, topology.kubernetes.io/region: north, topology.kubernetes.io/zone: ridge}
status:
  capacity: {cpu: "8", memory: 16Gi, pods: "110"}
  allocatable: {cpu: "8", memory: 16Gi, pods: "110"}
  conditions: [{type: Ready, status: "True"}]
---
apiVersion: v1
kind: Node
metadata:
  name: cloud-1
  labels: {kubernetes.io/hostname: cloud-1, topology.kubernetes.io/region: central, topology.kubernetes.io/zone: cloud}
status:
  capacity: {cpu: "16", memory: 64Gi, pods: "110"}
  allocatable: {cpu: "16", memory: 64Gi, pods: "110"}
  conditions: [{type: Ready, status: "True"}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: decode}
spec:
  selector: {matchLabels: {app: decode}}
  template:
    metadata: {labels: {app: decode}}
    spec:
      containers:
        - name: main
          image: example.org/decode:1
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {cpu: "2"}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: detect}
spec:
  selector: {matchLabels: {app: detect}}
  template:
    metadata: {labels: {app: detect}}
    spec:
      containers:
        - name: main
          image: example.org/detect:1
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {cpu: "5"}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: track}
spec:
  selector: {matchLabels: {app: track}}
  template:
    metadata: {labels: {app: track}}
    spec:
      containers:
        - name: main
          image: example.org/track:1
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {cpu: "2"}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: spot}
spec:
  selector: {matchLabels: {app: spot}}
  template:
    metadata: {labels: {app: spot}}
    spec:
      containers:
        - name: main
          image: example.org/spot:1
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {cpu: "3"}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: tally}
spec:
  selector: {matchLabels: {app: tally}}
  template:
    metadata: {labels: {app: tally}}
    spec:
      containers:
        - name: main
          image: example.org/tally:1
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {cpu: "1"}}
