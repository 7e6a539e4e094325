---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: appgraphs.edgeplace.dev
  labels:
    app.kubernetes.io/name: edgeplace
spec:
  group: edgeplace.dev
  scope: Namespaced
  names:
    kind: AppGraph
    singular: appgraph
    plural: appgraphs
    shortNames:
    - ag
    categories:
    - edgeplace
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Mode
      type: string
      jsonPath: .spec.mode
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Predicted
      type: string
      jsonPath: .status.predictedLatency
    - name: Observed
      type: string
      jsonPath: .status.observedLatency
    - name: Power-above-idle
      type: string
      jsonPath: .status.power
    - name: Headroom
      type: number
      jsonPath: .status.headroom.factor
    - name: Algorithm
      type: string
      jsonPath: .spec.placement.algorithm
      priority: 1
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: An application as a directed acyclic graph over workloads in this namespace.
        required:
        - spec
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: An application as a directed acyclic graph over workloads in this namespace.
            properties:
              pattern:
                description: Pipeline is one-way dataflow; Calls is request and response.
                enum:
                - Pipeline
                - Calls
                type: string
                default: Pipeline
              mode:
                description: Recommend only reports the plan in status, and undoes what Enforce wrote.
                enum:
                - Enforce
                - Recommend
                type: string
                default: Enforce
              sources:
                description: Where requests enter.
                items:
                  description: Where requests enter the application.
                  properties:
                    name:
                      description: Its name in flows.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                    site:
                      description: An EdgeSite or a zone. `default` is the nodes with no zone, or else a place outside
                        every site.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                      default: default
                    rate:
                      maximum: 1000000000.0
                      minimum: 0
                      type: number
                      description: 'Requests per second, until Prometheus has one. Default: what the pods'' CPU
                        use suggests, else 1.'
                  required:
                  - name
                  type: object
                maxItems: 128
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              services:
                description: The workloads to place.
                items:
                  description: One vertex of the graph that does work.
                  properties:
                    name:
                      description: Its name in flows.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                    workload:
                      description: 'The workload that runs a service, in the AppGraph''s namespace. Default: the
                        Deployment of its name.'
                      properties:
                        kind:
                          description: The workload's kind. An Argo Rollout is placed only by the Pods mechanism.
                          enum:
                          - Deployment
                          - StatefulSet
                          - Rollout
                          type: string
                          default: Deployment
                        name:
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                          description: 'The workload''s name. Default: the service''s name.'
                      type: object
                      default: {}
                    cycles:
                      maxLength: 40
                      minimum: 1
                      pattern: ^((?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)(?:[eE][+-]?[0-9]{1,2})?) ?(Ki|Mi|Gi|Ti|k|M|G|T)?$
                      x-kubernetes-int-or-string: true
                      description: 'CPU cycles a request, such as 30M. Default: learnt from Prometheus, else 10M.'
                    placement:
                      description: A Fixed service stays where its pods are, and the others are planned around it.
                      enum:
                      - Managed
                      - Fixed
                      type: string
                      default: Managed
                    sites:
                      description: How many sites its replicas run at, or Auto to let the planner choose. At most
                        one for each replica.
                      maxLength: 16
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: expected Auto, or a whole number from 1 to 500
                        rule: 'type(self) == string ? self == ''Auto'' : self >= 1 && self <= 500'
                      default: 1
                    replicaSpread:
                      description: 'Apart keeps replicas on two nodes or more, and keeps the pod template''s preferred
                        anti-affinity and

                        ScheduleAnyway spreads, wherever that can be done. Any lets the objective alone decide.'
                      enum:
                      - Apart
                      - Any
                      type: string
                      default: Apart
                    allowCloud:
                      description: 'False keeps it off Cloud sites, even in a rescue. That takes a pin: it does
                        not hold while the webhook

                        is away, or after a template''s first pin has failed.'
                      type: boolean
                      default: true
                    allowDowntime:
                      description: 'Lets it be moved though that stops every pod first, as with the Recreate strategy
                        or a StatefulSet of

                        one replica.'
                      type: boolean
                      default: false
                    disposableVolumes:
                      description: 'The hostPath and emptyDir volumes that a move may leave behind. Others keep
                        it where it is, unless

                        they are plainly scratch space.'
                      items:
                        maxLength: 63
                        pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                        type: string
                      maxItems: 64
                      type: array
                      default: []
                    architectures:
                      description: 'The CPU architectures that its images run on, such as amd64 and arm64. Default:
                        those that its pod

                        template selects, or else those that its pods have been ready on.'
                      items:
                        maxLength: 63
                        pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                        type: string
                      maxItems: 16
                      type: array
                      default: []
                    route:
                      description: Steer a Kubernetes Service's traffic between sites, through Istio.
                      properties:
                        service:
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                          description: 'The Service, in the AppGraph''s namespace. Default: the service''s name.'
                      type: object
                  required:
                  - name
                  type: object
                maxItems: 256
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              sinks:
                description: 'Pipeline only: where results leave.'
                items:
                  description: Where a Pipeline's results leave the application.
                  properties:
                    name:
                      description: Its name in flows.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                    site:
                      description: An EdgeSite or a zone.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                      default: default
                  required:
                  - name
                  type: object
                maxItems: 128
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
                default: []
              flows:
                description: The graph's edges. They must form no cycle.
                items:
                  description: One edge of the graph.
                  properties:
                    from:
                      description: A source or a service.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                    to:
                      description: A service or a sink.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                    size:
                      maxLength: 40
                      minimum: 0
                      pattern: ^((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(Ki|Mi|Gi|Ti|k|M|G|T)?$
                      x-kubernetes-int-or-string: true
                      description: 'Bytes a request, such as 200k. Default: learnt from Prometheus, else 1k.'
                    responseSize:
                      maxLength: 40
                      minimum: 0
                      pattern: ^((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(Ki|Mi|Gi|Ti|k|M|G|T)?$
                      x-kubernetes-int-or-string: true
                      description: 'Calls only: bytes a response. Default: learnt from Prometheus, else 0.'
                    perRequest:
                      description: 'Calls only: how many such calls each of the caller''s requests makes.'
                      maximum: 1000000.0
                      minimum: 0
                      type: number
                      default: 1
                  required:
                  - from
                  - to
                  type: object
                maxItems: 1024
                minItems: 1
                type: array
              deadline:
                maxLength: 40
                pattern: ^(?:((?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)(?:[eE][+-]?[0-9]{1,2})?) ?(ns|us|µs|ms|s|m|h|d))+$
                type: string
                description: The latency to stay within. Where no plan meets it, the fastest is taken.
              placement:
                description: How nodes are chosen, and when pods are moved to them.
                properties:
                  algorithm:
                    description: The solver. All but auto are published algorithms.
                    enum:
                    - auto
                    - edem
                    - dem
                    - ffdde
                    - llffd
                    - moead
                    - momfea-ms
                    type: string
                    default: auto
                  objective:
                    description: 'What is minimised within the deadline. Balanced is latency x energy. Cost is money,
                      by the sites''

                      pricePerCoreHour and the links'' pricePerGB.'
                    enum:
                    - Latency
                    - Energy
                    - Balanced
                    - Cost
                    type: string
                    default: Balanced
                  mechanism:
                    description: 'Pods gives each pod its node at admission, and never edits the workload. Template
                      adds a node affinity

                      to the pod template. Auto is Pods where the webhook is installed and the app has no template
                      pins yet.'
                    enum:
                    - Auto
                    - Pods
                    - Template
                    type: string
                    default: Auto
                  enforcement:
                    description: Standby also admits a few other nodes, so that pods outlive a node while the operator
                      is down.
                    enum:
                    - Standby
                    - Strict
                    type: string
                    default: Standby
                  minGain:
                    description: A working placement is only left for one this much better.
                    pattern: ^(100(\.0*)?|[0-9]{1,2}(\.[0-9]*)?|\.[0-9]+) ?%$
                    type: string
                    default: 10%
                  cooldown:
                    description: The wait after a move. A lost node or a low battery skips it.
                    maxLength: 40
                    pattern: ^(?:((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(ns|us|µs|ms|s|m|h|d))+$
                    type: string
                    default: 5m
                  maxMoves:
                    description: How many of the app's services may be moving at once.
                    maximum: 256
                    minimum: 1
                    type: integer
                    default: 3
                  moveTimeout:
                    description: A move that takes longer is rolled back.
                    maxLength: 40
                    pattern: ^(?:((?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)(?:[eE][+-]?[0-9]{1,2})?) ?(ns|us|µs|ms|s|m|h|d))+$
                    type: string
                    default: 5m
                type: object
                default: {}
              online:
                description: How the app follows its sites' batteries.
                properties:
                  algorithm:
                    description: auto forecasts harvest and load; dso acts at the reserve; none ignores batteries.
                    enum:
                    - auto
                    - dso
                    - none
                    type: string
                    default: auto
                type: object
                default: {}
              routing:
                description: How the services that have a `route` are steered.
                properties:
                  algorithm:
                    description: The router. auto is the optimum of each interval, spread where sites are close.
                    enum:
                    - auto
                    - lyapunov-hs
                    - lyapunov-il
                    type: string
                    default: auto
                  mechanism:
                    description: Locality writes a DestinationRule's locality weights; Subsets writes VirtualService
                      routes.
                    enum:
                    - Locality
                    - Subsets
                    type: string
                    default: Locality
                  standbyWeight:
                    description: The percent that each origin gives its best other site, so that proxies can fail
                      over.
                    maximum: 50
                    minimum: 0
                    type: integer
                    default: 1
                  interval:
                    description: How often weights are reconsidered. At least 1s is used.
                    maxLength: 40
                    pattern: ^(?:((?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)(?:[eE][+-]?[0-9]{1,2})?) ?(ns|us|µs|ms|s|m|h|d))+$
                    type: string
                    default: 15s
                type: object
                default: {}
            required:
            - sources
            - services
            - flows
            type: object
            x-kubernetes-validations:
            - fieldPath: .flows
              message: every flow's `from` must name a service or a source
              messageExpression: '''from: no service or source is named %s''.format([self.flows.filter(f, !(f.from
                in self.services.map(v, v.name) + self.sources.map(v, v.name)))[0].from])'
              rule: sets.contains(self.services.map(v, v.name) + self.sources.map(v, v.name), self.flows.map(f,
                f.from))
            - fieldPath: .flows
              message: every flow's `to` must name a service or a sink
              messageExpression: '''to: no service or sink is named %s''.format([self.flows.filter(f, !(f.to in
                self.services.map(v, v.name) + self.sinks.map(v, v.name)))[0].to])'
              rule: sets.contains(self.services.map(v, v.name) + self.sinks.map(v, v.name), self.flows.map(f, f.to))
            - message: sources, services and sinks must all have different names
              rule: '!sets.intersects(self.services.map(v, v.name), self.sources.map(v, v.name) + self.sinks.map(v,
                v.name)) && !sets.intersects(self.sources.map(v, v.name), self.sinks.map(v, v.name))'
            - fieldPath: .sinks
              message: 'only a Pipeline has sinks: in Calls, responses return to the source'
              rule: self.pattern == 'Pipeline' || size(self.sinks) == 0
          status:
            description: 'The plan in force.


              Conditions: Ready, Placed, Routed, DeadlineMet, WithinCapacity, ReplicasApart, MetricsFresh,

              MetricsPlausible, Powered.'
            properties:
              observedGeneration:
                type: integer
                description: The generation of the spec that this describes.
              conditions:
                description: The state of each aspect.
                items:
                  description: One aspect of the resource's state.
                  properties:
                    type:
                      description: The aspect.
                      type: string
                    status:
                      description: Whether it holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: The cause, in one word.
                      type: string
                    message:
                      description: The cause, and the remedy where there is one.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      format: date-time
                      type: string
                    observedGeneration:
                      type: integer
                      description: The generation of the spec that this describes.
                  required:
                  - type
                  - status
                  - reason
                  - lastTransitionTime
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              services:
                description: Where each service runs, and why.
                items:
                  description: Where a service runs, and why.
                  properties:
                    name:
                      description: The service.
                      type: string
                    phase:
                      type: string
                      description: 'Where its move stands: Unpinned, Pending, Blocked, RollingOut, Settled, Failed
                        or BackingOff.'
                    nodes:
                      description: The chosen node of each replica.
                      items:
                        type: string
                      type: array
                    runningOn:
                      description: The node of each ready pod.
                      items:
                        type: string
                      type: array
                    standbys:
                      description: Other nodes that its pods may fall back to.
                      items:
                        type: string
                      type: array
                    reason:
                      description: Why these nodes, or what it is waiting for.
                      type: string
                    reasonCode:
                      type: string
                      description: The same, in one word.
                    pending:
                      description: The move to `nodes` is decided, but not yet written to the workload.
                      type: boolean
                    cause:
                      type: string
                      description: Why a pending move was decided, in one word.
                    cycles:
                      type: number
                      description: The cycles a request that were planned with.
                    cyclesFrom:
                      enum:
                      - Measured
                      - Held
                      - Declared
                      - Default
                      type: string
                      description: Where `cycles` came from.
                    busyCores:
                      type: number
                      description: The cores that its requests keep busy, which other apps leave free.
                    otherWork:
                      type: number
                      description: The cycles a second that each of its pods is measured to use apart from its requests.
                    architectures:
                      items:
                        type: string
                      type: array
                      description: The CPU architectures that its pods have been ready on.
                    lastReadyPin:
                      type: string
                      description: A digest of the last pin whose pods all became ready. That move is over, and
                        is never rolled back.
                    pin:
                      description: Where the webhook sends a service's new pods, under the Pods mechanism.
                      properties:
                        workload:
                          description: The workload's kind and name.
                          type: string
                        nodes:
                          description: The node of each replica, the most useful first. A scale-down takes from
                            the end.
                          items:
                            type: string
                          type: array
                        further:
                          description: The nodes for a scale-up, the best first.
                          items:
                            type: string
                          type: array
                        standbys:
                          description: Where a pod goes if none of those can take it.
                          items:
                            type: string
                          type: array
                        widened:
                          description: The scheduler refused a pod its node, so it chooses them itself for a while.
                          type: boolean
                        leaving:
                          description: The uids of the pods that the move is to replace. It restarts no others.
                          items:
                            type: string
                          type: array
                        previous:
                          description: The nodes that a failed move goes back to.
                          items:
                            type: string
                          type: array
                        template:
                          description: A digest of the pod template. A new release takes the move over.
                          type: string
                        move:
                          description: Counts the moves.
                          type: integer
                        time:
                          description: When the last one began.
                          format: date-time
                          type: string
                      required:
                      - workload
                      - nodes
                      - time
                      type: object
                    progress:
                      description: How far a move has come. It fails if it gets no further for a whole `moveTimeout`.
                      properties:
                        pin:
                          description: A digest of the move's pin.
                          type: string
                        ready:
                          description: The most of its pods that have been ready.
                          type: integer
                        time:
                          description: When edgeplace first saw that many.
                          format: date-time
                          type: string
                      required:
                      - pin
                      - ready
                      - time
                      type: object
                    backoff:
                      description: Nodes that a move failed to reach.
                      properties:
                        nodes:
                          description: They are left out of this service's plans.
                          items:
                            type: string
                          type: array
                        until:
                          description: When they may be tried again.
                          format: date-time
                          type: string
                        failures:
                          description: Each failure doubles the wait.
                          type: integer
                      required:
                      - nodes
                      - until
                      type: object
                    loosenedAt:
                      format: date-time
                      type: string
                      description: When its template pin was lifted or widened. The rollout counts as a move, for
                        one `moveTimeout`.
                  required:
                  - name
                  type: object
                type: array
              sources:
                description: The demand that was planned with.
                items:
                  description: The demand that was planned with.
                  properties:
                    name:
                      description: The source.
                      type: string
                    rate:
                      description: Requests per second.
                      type: number
                    rateFrom:
                      description: Where `rate` came from.
                      enum:
                      - Measured
                      - Held
                      - Declared
                      - Default
                      type: string
                  required:
                  - name
                  - rate
                  - rateFrom
                  type: object
                type: array
              sizes:
                description: The sizes that were learnt from Prometheus.
                items:
                  description: The measured sizes of a flow that declares none.
                  properties:
                    flow:
                      description: The flow's ends, as `from>to`.
                      type: string
                    size:
                      type: number
                      description: Bytes a request.
                    responseSize:
                      type: number
                      description: Bytes a response.
                  required:
                  - flow
                  type: object
                type: array
              weights:
                additionalProperties:
                  additionalProperties:
                    additionalProperties:
                      type: integer
                    type: object
                  type: object
                description: Whole percent, by service, origin site and destination site. A route with an obstacle
                  has none.
                type: object
              routes:
                description: Whether requests follow them.
                items:
                  description: Whether requests follow a routed service's weights.
                  properties:
                    service:
                      description: The service.
                      type: string
                    reason:
                      description: Routed, NotFollowed or Unverified.
                      type: string
                    message:
                      description: The cause, and the remedy where there is one.
                      type: string
                    basis:
                      type: string
                      description: 'What showed a fault: the cluster''s Objects, the Callers in the metrics, or
                        each site''s Load.'
                    steeredPercent:
                      description: The share of requests that the plan counts on steering. The rest are spread over
                        the pods.
                      type: integer
                    suspected:
                      type: string
                      description: The reason that the latest readings point to. It replaces `reason` if it lasts.
                    suspectedSince:
                      format: date-time
                      type: string
                      description: Since when every reading has pointed to it.
                  required:
                  - service
                  - reason
                  type: object
                type: array
              predictedLatency:
                type: string
                description: The cost model's latency for the plan. An overloaded plan has none.
              currentLatency:
                type: string
                description: 'Recommend only: the cost model''s latency for the pods as they run now.'
              observedLatency:
                type: string
                description: Mean response time of the sources' requests, as Istio or the ingress controller measures
                  it.
              energyPerRequest:
                type: string
                description: The cost model's energy above idle, for the plan.
              power:
                type: string
                description: The cost model's power above idle, on nodes and links, at the current demand.
              lowerBound:
                type: number
                description: No placement has a smaller objective, in seconds, joules, their product or money, before
                  queueing.
              headroom:
                description: How much more demand the plan can take, by the cost model, with its pods and weights
                  as they are.
                properties:
                  factor:
                    description: How many times the present demand. Below 1, the plan is overloaded.
                    type: number
                  kind:
                    description: What fills first.
                    enum:
                    - Node
                    - CPULimit
                    - Link
                    type: string
                  name:
                    description: 'Which one: a node, `SERVICE on NODE`, or `SITE -> SITE`.'
                    type: string
                required:
                - factor
                - kind
                - name
                type: object
              load:
                description: What the app uses of the nodes and links that it shares. Other apps are planned beside
                  it.
                properties:
                  cores:
                    additionalProperties:
                      type: number
                    description: Busy cores, by node.
                    type: object
                  links:
                    description: Traffic, by link.
                    items:
                      description: The app's traffic in one direction of a link.
                      properties:
                        from:
                          description: The site that sends.
                          type: string
                        to:
                          description: The site that receives.
                          type: string
                        bitsPerSecond:
                          description: Requests and responses together.
                          type: number
                      required:
                      - from
                      - to
                      - bitsPerSecond
                      type: object
                    type: array
                type: object
              trial:
                description: An optional move that is being checked against the observed latency.
                properties:
                  from:
                    additionalProperties:
                      items:
                        type: string
                      type: array
                    description: Where each service's pods were before it.
                    type: object
                  latency:
                    description: The observed latency before it.
                    type: string
                  rates:
                    additionalProperties:
                      type: number
                    description: The measured requests per second before it, by source.
                    type: object
                  subject:
                    description: A digest of the AppGraph's generation and of its workloads. A change ends the check.
                    type: string
                  time:
                    description: When it was decided.
                    format: date-time
                    type: string
                  landedAt:
                    format: date-time
                    type: string
                    description: When all its pods were ready.
                  worseSince:
                    format: date-time
                    type: string
                    description: Since when every reading has been clearly worse.
                required:
                - from
                - latency
                - rates
                - subject
                - time
                type: object
              undone:
                description: Moves that made the app slower. They are not repeated until the AppGraph is edited.
                properties:
                  nodes:
                    description: Where they went. Only a rescue sends the app's pods there.
                    items:
                      type: string
                    type: array
                  latencyBefore:
                    description: The observed latency before the last of them.
                    type: string
                  latencyAfter:
                    description: The observed latency after it.
                    type: string
                  generation:
                    description: The generation of the spec that this holds for.
                    type: integer
                  time:
                    description: When the last was found to be slower.
                    format: date-time
                    type: string
                required:
                - nodes
                - latencyBefore
                - latencyAfter
                - generation
                - time
                type: object
              online:
                description: What the online algorithm has done to the app.
                properties:
                  offloaded:
                    description: The services that are away from their usual site.
                    items:
                      type: string
                    type: array
                  offloads:
                    description: The way back for each. It is kept until the service has returned.
                    items:
                      description: A service that was sent away, and the place that it returns to.
                      properties:
                        service:
                          description: The service.
                          type: string
                        sites:
                          description: The sites that it ran at.
                          items:
                            type: string
                          type: array
                        nodes:
                          description: The nodes that it ran on.
                          items:
                            type: string
                          type: array
                        reason:
                          description: Why it left.
                          enum:
                          - BatteryLow
                          - SubDeadlineMissed
                          type: string
                        time:
                          description: When that was decided.
                          format: date-time
                          type: string
                      required:
                      - service
                      - sites
                      - nodes
                      - reason
                      - time
                      type: object
                    type: array
                  stranded:
                    description: The services that stay on a low battery, since no other site can take them.
                    items:
                      type: string
                    type: array
                  kept:
                    description: The services that stay on a low battery, since the link would drain it faster than
                      they do.
                    items:
                      type: string
                    type: array
                  leaveAt:
                    additionalProperties:
                      type: string
                    description: 'By battery site that the app runs at: the charge at which it would now leave.'
                    type: object
                  frequency:
                    additionalProperties:
                      type: string
                    description: 'By node: the share of its top frequency that the app needs. Other nodes are needed
                      at full speed.'
                    type: object
                  uncapped:
                    additionalProperties:
                      type: string
                    description: 'By node that has a lower need: why it is planned at full speed.'
                    type: object
                type: object
              moves:
                description: The last moves, oldest first.
                items:
                  description: One write of a workload's placement.
                  properties:
                    service:
                      description: The service.
                      type: string
                    from:
                      description: The nodes that it ran on.
                      items:
                        type: string
                      type: array
                    to:
                      description: The nodes that it was sent to.
                      items:
                        type: string
                      type: array
                    reason:
                      description: The cause, in one word.
                      type: string
                    time:
                      description: When it was written.
                      format: date-time
                      type: string
                  required:
                  - service
                  - reason
                  - time
                  type: object
                type: array
              takeovers:
                description: Recent first writes to users' objects, kept to notice a fight with another controller.
                items:
                  description: A write to a user's object that lacked edgeplace's edit. A run of them means a fight.
                  properties:
                    target:
                      description: The object's kind and name.
                      type: string
                    generation:
                      description: Its generation before the write.
                      type: integer
                    content:
                      description: A digest of the user's part, which tells a new release from a revert.
                      type: string
                    time:
                      description: When it was written.
                      format: date-time
                      type: string
                  required:
                  - target
                  - generation
                  - time
                  type: object
                type: array
            type: object
