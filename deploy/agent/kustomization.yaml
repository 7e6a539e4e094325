# Frequency scaling, on top of deploy/base.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [agent.yaml, operator-rbac.yaml, policy.yaml]
