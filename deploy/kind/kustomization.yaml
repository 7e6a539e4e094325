# The operator, reading the Prometheus that comes with Istio. It is also a pattern for an overlay of your own.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base]
patches:
  - target: {kind: Deployment, name: edgeplace}
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --prometheus-url=http://prometheus.istio-system:9090
