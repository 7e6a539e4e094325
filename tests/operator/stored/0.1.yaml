# What edgeplace 0.1 leaves in a cluster. Never edit this: add a file for each new format.
apiVersion: edgeplace.dev/v1alpha1
kind: EdgeSite
metadata: {name: harbour, generation: 1}
spec:
  hardware:
  - {frequency: 2GHz, idlePower: 3W, maxPower: 9W}
  links:
  - {site: ridge, latency: 5ms, bandwidth: 200Mbps}
status:
  observedGeneration: 1
  conditions:
  - {type: Ready, status: 'True', reason: Ready, message: '', lastTransitionTime: '1970-01-12T13:46:40Z', observedGeneration: 1}
  nodes: 1
  readyNodes: 1
  hardware:
  - {nodes: 1, frequency: 2GHz, frequencyFrom: Declared, corePower: 1.5W, powerFrom: Declared}
  links:
  - {site: ridge, latency: 5ms, latencyFrom: Declared}
---
apiVersion: edgeplace.dev/v1alpha1
kind: EdgeSite
metadata: {name: ridge, generation: 1}
spec:
  hardware:
  - {frequency: 2GHz, idlePower: 3W, maxPower: 4W}
  links: []
status:
  observedGeneration: 1
  conditions:
  - {type: Ready, status: 'True', reason: Ready, message: '', lastTransitionTime: '1970-01-12T13:46:40Z', observedGeneration: 1}
  nodes: 1
  readyNodes: 1
  hardware:
  - {nodes: 1, frequency: 2GHz, frequencyFrom: Declared, corePower: 0.25W, powerFrom: Declared}
  links: []
---
apiVersion: v1
kind: Node
metadata:
  name: harbour-1
  labels: {kubernetes.io/hostname: harbour-1, topology.kubernetes.io/region: north, topology.kubernetes.io/zone: harbour}
  generation: 1
spec: {}
status:
  capacity: {cpu: '4', memory: 4Gi, pods: '110'}
  allocatable: {cpu: '4', memory: 4Gi, pods: '110'}
  conditions:
  - {type: Ready, status: 'True'}
---
apiVersion: v1
kind: Node
metadata:
  name: ridge-1
  labels: {kubernetes.io/hostname: ridge-1, topology.kubernetes.io/region: north, topology.kubernetes.io/zone: ridge}
  generation: 1
spec: {}
status:
  capacity: {cpu: '4', memory: 4Gi, pods: '110'}
  allocatable: {cpu: '4', memory: 4Gi, pods: '110'}
  conditions:
  - {type: Ready, status: 'True'}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web
  namespace: default
  generation: 2
  annotations: {edgeplace.dev/placement: '{"version":1,"app":"app","pin":{"nodes":["harbour-1","ridge-1"],"standbys":[],"required":{"key":"kubernetes.io/hostname","operator":"In","values":["harbour-1","ridge-1"]},"spread":{"maxSkew":1,"topologyKey":"topology.kubernetes.io/zone","whenUnsatisfiable":"DoNotSchedule","labelSelector":{"matchLabels":{"app":"web"}},"matchLabelKeys":["pod-template-hash"],"nodeTaintsPolicy":"Honor"}},"original":{},"writtenAt":"1970-01-12T13:46:40Z","template":"937d3bcb54fd"}'}
spec:
  replicas: 2
  selector:
    matchLabels: {app: web}
  template:
    metadata:
      labels: {app: web}
    spec:
      containers:
      - name: main
        image: example.org/web:1
        resources:
          requests: {cpu: '1', memory: 256Mi}
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
            - matchExpressions:
              - key: kubernetes.io/hostname
                operator: In
                values: [harbour-1, ridge-1]
      topologySpreadConstraints:
      - maxSkew: 1
        topologyKey: topology.kubernetes.io/zone
        whenUnsatisfiable: DoNotSchedule
        labelSelector:
          matchLabels: {app: web}
        matchLabelKeys: [pod-template-hash]
        nodeTaintsPolicy: Honor
status: {replicas: 2, updatedReplicas: 2}
---
apiVersion: v1
kind: Service
metadata: {name: web, namespace: default, generation: 1}
spec:
  selector: {app: web}
  ports:
  - {name: http, port: 80, targetPort: 8080}
---
apiVersion: edgeplace.dev/v1alpha1
kind: AppGraph
spec:
  pattern: Calls
  sources:
  - {name: harbour, site: harbour, rate: 20}
  - {name: ridge, site: ridge, rate: 10}
  services:
  - name: web
    cycles: 40M
    sites: 2
    route: {}
  flows:
  - {from: harbour, to: web, size: 1k}
  - {from: ridge, to: web, size: 1k}
  routing: {}
metadata:
  name: app
  namespace: default
  generation: 1
  finalizers: [edgeplace.dev/restore]
status:
  observedGeneration: 1
  sources:
  - {name: harbour, rate: 20.0, rateFrom: Declared}
  - {name: ridge, rate: 10.0, rateFrom: Declared}
  sizes: []
  moves:
  - service: web
    from: [harbour-1, ridge-1]
    to: [harbour-1, ridge-1]
    reason: Planned
    time: '1970-01-12T13:46:40Z'
  takeovers:
  - {target: Deployment/web, generation: 1, content: 937d3bcb54fd, time: '1970-01-12T13:46:40Z'}
  - {target: DestinationRule/mine, generation: 1, content: '', time: '1970-01-12T13:46:40Z'}
  conditions:
  - {type: Ready, status: 'True', reason: Ready, message: '', lastTransitionTime: '1970-01-12T13:46:40Z', observedGeneration: 1}
  - {type: Placed, status: 'True', reason: Placed, message: '', lastTransitionTime: '1970-01-12T13:46:40Z', observedGeneration: 1}
  - {type: Routed, status: 'True', reason: Routed, message: '', lastTransitionTime: '1970-01-12T13:46:40Z', observedGeneration: 1}
  - {type: DeadlineMet, status: 'True', reason: NoDeadline, message: '', lastTransitionTime: '1970-01-12T13:46:40Z',
    observedGeneration: 1}
  - {type: MetricsFresh, status: 'False', reason: NoPrometheus, message: 'no Prometheus is configured, so declared
      values are used', lastTransitionTime: '1970-01-12T13:46:40Z', observedGeneration: 1}
  services:
  - name: web
    nodes: [harbour-1, ridge-1]
    runningOn: [harbour-1, ridge-1]
    standbys: []
    reason: the best that auto found for Balanced
    pending: false
    cycles: 40000000.0
    cyclesFrom: Declared
    busyCores: 0.6
  weights:
    web:
      ridge: {harbour: 1, ridge: 99}
      harbour: {harbour: 72, ridge: 28}
  predictedLatency: 30.8289ms
  energyPerRequest: 0.0170833J
  power: 0.5125W
---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: mine
  namespace: default
  generation: 3
  annotations: {edgeplace.dev/routing: '{"version":1,"app":"app","created":false,"original":{"trafficPolicy":{}},"written":{"enabled":true,"distribute":[{"from":"north/harbour/*","to":{"north/harbour/*":72,"north/ridge/*":28}},{"from":"north/ridge/*","to":{"north/harbour/*":1,"north/ridge/*":99}}]},"subsets":{}}'}
spec:
  host: web
  trafficPolicy:
    tls: {mode: ISTIO_MUTUAL}
    loadBalancer:
      localityLbSetting:
        enabled: true
        distribute:
        - from: north/harbour/*
          to: {north/harbour/*: 72, north/ridge/*: 28}
        - from: north/ridge/*
          to: {north/harbour/*: 1, north/ridge/*: 99}
---
apiVersion: edgeplace.dev/v1alpha1
kind: EnergyBudget
metadata: {name: cap, namespace: default, generation: 1}
spec: {averagePower: 0.4W}
status:
  observedGeneration: 1
  conditions:
  - {type: Ready, status: 'True', reason: Ready, message: '', lastTransitionTime: '1970-01-12T13:46:40Z', observedGeneration: 1}
  - {type: WithinBudget, status: 'False', reason: OverBudget, message: 'the average is over the budget, so energy
      is being saved', lastTransitionTime: '1970-01-12T13:46:40Z', observedGeneration: 1}
  averagePower: 0.5775W
  leastPower: 0.15W
  priceScale: 1.1428571428571428
  power: 0.5125W
  queueJoules: 7.987499999999999
  energyPrice: 0.46661294667640624
  pressure: 0.0571197528397449
  accountedSeconds: 45.0
  updatedAt: '1970-01-12T13:47:25Z'
---
kind: Pod
metadata:
  labels: {app: web}
  name: web-2
  creationTimestamp: '1970-01-12T13:46:40Z'
  ownerReferences:
  - {kind: ReplicaSet, name: web-hash}
  namespace: default
  generation: 1
spec:
  containers:
  - name: main
    image: example.org/web:1
    resources:
      requests: {cpu: '1', memory: 256Mi}
  nodeName: harbour-1
status:
  conditions:
  - {type: Ready, status: 'True'}
---
kind: Pod
metadata:
  labels: {app: web}
  name: web-3
  creationTimestamp: '1970-01-12T13:46:40Z'
  ownerReferences:
  - {kind: ReplicaSet, name: web-hash}
  namespace: default
  generation: 1
spec:
  containers:
  - name: main
    image: example.org/web:1
    resources:
      requests: {cpu: '1', memory: 256Mi}
  nodeName: ridge-1
status:
  conditions:
  - {type: Ready, status: 'True'}
