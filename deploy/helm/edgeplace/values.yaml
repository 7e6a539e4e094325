image:
  # A released chart names the released image. From a clone, build deploy/Dockerfile and name your copy here.
  repository: localhost/edgeplace
  tag: ""  # Default: the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: []  # Names of Secrets.

# One replica writes at a time. A second takes over within the Lease's duration.
replicas: 1

# Manage only the apps of these namespaces. Install one release for each shard, with `crds: false` in all but one.
namespaces: []

# Install and upgrade the CRDs. `helm uninstall` leaves them, and so every AppGraph.
crds: true

# Gives each new pod its node, so that no Deployment is edited. Without it, pod templates are.
webhook:
  enabled: true
  port: 9443  # The API server must be able to reach the operator's pods on it.

prometheus:
  url: ""  # Without it, the values that AppGraphs and EdgeSites declare are used.
  token: {secret: "", key: token}  # A bearer token.
  basicAuth: {username: "", secret: "", key: password}  # In place of a token. The Secret holds the password.
  headers: {}  # Such as {X-Scope-OrgID: edge}, to name a tenant. They show in the pod's arguments.
  selector: ""  # Such as 'cluster="edge"', where the store has other clusters too.
  ca: {configMap: "", key: ca.crt}  # The CA that signed Prometheus' certificate.
  queries: {}  # PromQL in place of the defaults, by name.

# A model from `edgeplace train`, for `routing.algorithm: lyapunov-il`.
routerModel: {configMap: "", key: router.npz}

# More flags for `edgeplace run`, such as --cluster-domain or --verbose.
extraArgs: []

resources: {requests: {cpu: 100m, memory: 400Mi}, limits: {memory: 1Gi}}
priorityClassName: ""
nodeSelector: {}
affinity: {}
tolerations: []

# These three need the Prometheus Operator. kube-prometheus-stack only picks up those labelled `release: ITS-NAME`.
serviceMonitor: {enabled: false, interval: 15s, labels: {}}
podMonitor: {enabled: false, interval: 15s, labels: {}}  # Istio's proxies, Traefik and ingress-nginx.
prometheusRule: {enabled: false, labels: {}}

# Lets kube-prometheus find those targets. kube-prometheus-stack may already.
prometheusRole: {enabled: false, serviceAccount: prometheus-k8s, namespace: monitoring}

# A ConfigMap for Grafana's dashboard sidecar.
dashboards: {enabled: false, labels: {grafana_dashboard: "1"}}

# Caps CPU frequency at the sites with `frequencyScaling: true`. It runs as root, with the host's cpufreq files
# mounted, in a namespace of its own, such as edgeplace-agent. Copy any pull secret there.
agent:
  enabled: false
  extraArgs: []  # More flags for `edgeplace agent`, such as --ceiling=1.5GHz.
  nodeSelector: {kubernetes.io/os: linux}
  tolerations: [{operator: Exists}]
  resources: {requests: {cpu: 10m, memory: 128Mi}, limits: {memory: 256Mi}}
