# Merge into the Application that deploys your app. Argo CD then leaves edgeplace's fields alone.
# It also ignores your own changes to those fields: to make one, drop the rule for one sync.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata: {name: your-app}
spec:
  ignoreDifferences:
    - group: apps
      kind: Deployment
      jsonPointers: &pin
        - /metadata/annotations/edgeplace.dev~1placement
        - /spec/template/spec/affinity/nodeAffinity
        - /spec/template/spec/topologySpreadConstraints
    - group: apps
      kind: StatefulSet
      jsonPointers: *pin
    - group: batch
      kind: Job
      jsonPointers:
        - /metadata/annotations/edgeplace.dev~1placement
        - /spec/template/spec/affinity/nodeAffinity
        - /spec/suspend
    - group: networking.istio.io
      kind: DestinationRule
      # Add /spec/subsets under `routing.mechanism: Subsets`.
      jsonPointers:
        - /metadata/annotations/edgeplace.dev~1routing
        - /spec/trafficPolicy/loadBalancer/localityLbSetting
        - /spec/trafficPolicy/outlierDetection
        - /spec/trafficPolicy/connectionPool/tcp/connectTimeout
        - /spec/trafficPolicy/connectionPool/tcp/tcpKeepalive
  syncPolicy:
    # Without this, the rules hide the difference and a sync still reverts it.
    syncOptions: [RespectIgnoreDifferences=true]
