# The CRDs are applied apart, from crds/, so that `kubectl delete -k` cannot take the AppGraphs with the operator.
# `edgeplace manifests` prints these files too. It reads `resources` alone, so add no other field.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [namespace.yaml, rbac.yaml, webhook.yaml, operator.yaml]
