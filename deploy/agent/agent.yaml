# Pod Security forbids hostPath below `privileged`, so the agent does not share the operator's namespace.
apiVersion: v1
kind: Namespace
metadata:
  name: edgeplace-agent
  labels: {pod-security.kubernetes.io/enforce: privileged}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: edgeplace-agent
  namespace: edgeplace-agent
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: edgeplace-agent
rules:
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: edgeplace-agent
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: edgeplace-agent}
subjects: [{kind: ServiceAccount, name: edgeplace-agent, namespace: edgeplace-agent}]
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: edgeplace-agent
  namespace: edgeplace-agent
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: edgeplace-agent}
  template:
    metadata:
      labels: {app.kubernetes.io/name: edgeplace-agent, sidecar.istio.io/inject: "false"}
    spec:
      serviceAccountName: edgeplace-agent
      enableServiceLinks: false
      nodeSelector: {kubernetes.io/os: linux}
      tolerations: [{operator: Exists}]
      containers:
        - name: agent
          image: localhost/edgeplace:0.1.0
          imagePullPolicy: IfNotPresent
          args: [agent, --sysfs=/host/sys]
          env: [{name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}]
          resources: {requests: {cpu: 10m, memory: 128Mi}, limits: {memory: 256Mi}}
          # Root owns the cpufreq files, so it needs no capability to write them.
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: cpu, mountPath: /host/sys/devices/system/cpu}
            - {name: state, mountPath: /var/lib/edgeplace}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: cpu, hostPath: {path: /sys/devices/system/cpu, type: Directory}}
        - {name: state, hostPath: {path: /var/lib/edgeplace, type: DirectoryOrCreate}}
        - {name: tmp, emptyDir: {sizeLimit: 1Mi}}
