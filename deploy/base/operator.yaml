apiVersion: apps/v1
kind: Deployment
metadata:
  name: edgeplace
  namespace: edgeplace-system
  labels: &labels
    app.kubernetes.io/name: edgeplace
    app.kubernetes.io/instance: edgeplace
spec:
  replicas: 1
  selector: {matchLabels: *labels}
  template:
    metadata:
      labels:
        <<: *labels
        sidecar.istio.io/inject: "false"
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      serviceAccountName: edgeplace
      # Variables that start with EDGEPLACE_ are settings, and a Service's would too.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      # The operator has to outlive the loss of its own node, and five minutes is Kubernetes' usual wait.
      tolerations:
        - {key: node.kubernetes.io/not-ready, operator: Exists, effect: NoExecute, tolerationSeconds: 30}
        - {key: node.kubernetes.io/unreachable, operator: Exists, effect: NoExecute, tolerationSeconds: 30}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: topology.kubernetes.io/zone
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: *labels}
      initContainers:
        # On a slow CPU the compile could outlast the liveness probe, and a standby must be ready to solve at once.
        - name: compile
          command: [python, -c, "from edgeplace_solvers.placement.solve import warm_up; warm_up()"]
          <<: &container
            image: localhost/edgeplace:0.1.0
            imagePullPolicy: IfNotPresent
            resources: {requests: {cpu: 100m, memory: 400Mi}, limits: {memory: 1Gi}}
            securityContext:
              allowPrivilegeEscalation: false
              readOnlyRootFilesystem: true
              capabilities: {drop: [ALL]}
            volumeMounts: [{name: tmp, mountPath: /tmp}]
      containers:
        - name: operator
          args:
            - run
            - --listen=:8080
            - --webhook=:9443
            - --webhook-service=edgeplace-webhook
            - --webhook-name=edgeplace
          <<: *container
          ports: [{name: metrics, containerPort: 8080}, {name: webhook, containerPort: 9443}]
          startupProbe: {httpGet: {path: /healthz, port: metrics}, periodSeconds: 2, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, periodSeconds: 20, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, periodSeconds: 10, timeoutSeconds: 10}
      volumes: [{name: tmp, emptyDir: {sizeLimit: 128Mi}}]
---
apiVersion: v1
kind: Service
metadata:
  name: edgeplace
  namespace: edgeplace-system
  labels: &labels
    app.kubernetes.io/name: edgeplace
    app.kubernetes.io/instance: edgeplace
spec:
  clusterIP: None
  selector: *labels
  ports: [{name: metrics, port: 8080, targetPort: metrics}]
