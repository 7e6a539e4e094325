# Merge into the Kustomization that deploys your app. `spec.ignore` needs kustomize-controller 1.9 or later.
# A HelmRelease takes the same list as `spec.driftDetection.ignore`.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata: {name: your-app}
spec:
  ignore:
    - target: {group: apps, kind: Deployment|StatefulSet}
      paths:
        - /metadata/annotations/edgeplace.dev~1placement
        - /spec/template/spec/affinity/nodeAffinity
        - /spec/template/spec/topologySpreadConstraints
    - target: {group: batch, kind: Job, labelSelector: edgeplace.dev/batch}
      paths:
        - /metadata/annotations/edgeplace.dev~1placement
        - /spec/template/spec/affinity/nodeAffinity
        - /spec/suspend
    - target: {group: networking.istio.io, kind: DestinationRule}
      # Add /spec/subsets under `routing.mechanism: Subsets`.
      paths:
        - /metadata/annotations/edgeplace.dev~1routing
        - /spec/trafficPolicy/loadBalancer/localityLbSetting
        - /spec/trafficPolicy/outlierDetection
        - /spec/trafficPolicy/connectionPool/tcp/connectTimeout
        - /spec/trafficPolicy/connectionPool/tcp/tcpKeepalive
