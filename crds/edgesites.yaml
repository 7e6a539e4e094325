---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: edgesites.edgeplace.dev
  labels:
    app.kubernetes.io/name: edgeplace
spec:
  group: edgeplace.dev
  scope: Cluster
  names:
    kind: EdgeSite
    singular: edgesite
    plural: edgesites
    shortNames:
    - es
    categories:
    - edgeplace
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Tier
      type: string
      jsonPath: .spec.tier
    - name: Nodes
      type: integer
      jsonPath: .status.nodes
    - name: Charge
      type: string
      jsonPath: .status.supply.charge
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Power
      type: string
      jsonPath: .status.power
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: 'A place with nodes: its hardware, its links and its power supply.'
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: 'A place with nodes: its hardware, its links and its power supply.'
            properties:
              tier:
                description: Work is offloaded to Cloud sites, unless a service sets allowCloud to false.
                enum:
                - Edge
                - Cloud
                type: string
                default: Edge
              nodeSelector:
                additionalProperties:
                  type: string
                description: 'Labels of the site''s nodes. Default: topology.kubernetes.io/zone is the site''s name.'
                maxProperties: 32
                type: object
                default: {}
              hardware:
                description: 'The first entry that matches a node describes it. Plausible measurements override
                  its power, and

                  lower its frequency.'
                items:
                  description: What some of the site's nodes are made of.
                  properties:
                    nodeSelector:
                      additionalProperties:
                        type: string
                      description: Labels of the nodes that this describes. Empty matches every node of the site.
                      maxProperties: 32
                      type: object
                      default: {}
                    profile:
                      enum:
                      - RaspberryPi4
                      - RaspberryPi5
                      - RaspberryPiCM4
                      - RaspberryPiCM5
                      - OrangePi5
                      - Rock5B
                      - TuringRK1
                      - LattePandaMu
                      - RadxaX4
                      - NucBoxG3Plus
                      - SmallServer
                      type: string
                      description: A common machine, whose measured draw stands in for idlePower and maxPower where
                        they are left out.
                    frequency:
                      maxLength: 40
                      pattern: ^((?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)(?:[eE][+-]?[0-9]{1,2})?) ?(kHz|MHz|GHz|Hz)$
                      type: string
                      description: 'Clock speed at full performance, such as 1.5GHz. Default: 2GHz.'
                    idlePower:
                      maxLength: 40
                      pattern: ^((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(mW|kW|MW|W)$
                      type: string
                      description: 'What the node draws when idle, such as 3W. Default: the profile''s, else 1W
                        a core.'
                    maxPower:
                      maxLength: 40
                      pattern: ^((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(mW|kW|MW|W)$
                      type: string
                      description: 'What the node draws with every core busy, such as 9W. Default: the profile''s,
                        else idlePower plus 3W

                        a core.'
                    powerExponent:
                      maximum: 3
                      minimum: 1
                      type: number
                      description: 'At a share r of its frequency, a busy core adds r to this power of its usual
                        watts. Default: 1.7.'
                    sharingOverhead:
                      description: With c of an app's services on a node, each runs 1 + sharingOverhead x ln c times
                        slower.
                      maximum: 100
                      minimum: 0
                      type: number
                      default: 0
                  type: object
                maxItems: 256
                type: array
                default: []
              lan:
                description: The network between the site's own nodes, sources and sinks.
                properties:
                  latency:
                    description: One-way latency.
                    maxLength: 40
                    pattern: ^(?:((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(ns|us|µs|ms|s|m|h|d))+$
                    type: string
                    default: 200us
                  bandwidth:
                    description: Bandwidth.
                    maxLength: 40
                    pattern: ^((?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)(?:[eE][+-]?[0-9]{1,2})?) ?(kbps|Mbps|Gbps|Tbps|bps)$
                    type: string
                    default: 1Gbps
                type: object
                default: {}
              links:
                description: Links to other sites. Traffic takes the path with the lowest latency.
                items:
                  description: A link to another site. It serves both directions, so one of the two sites declares
                    it.
                  properties:
                    site:
                      description: 'The other site: an EdgeSite, or a zone.'
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                      type: string
                    latency:
                      description: One-way latency.
                      maxLength: 40
                      pattern: ^(?:((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(ns|us|µs|ms|s|m|h|d))+$
                      type: string
                      default: 10ms
                    bandwidth:
                      description: Bandwidth.
                      maxLength: 40
                      pattern: ^((?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)(?:[eE][+-]?[0-9]{1,2})?) ?(kbps|Mbps|Gbps|Tbps|bps)$
                      type: string
                      default: 100Mbps
                    energyPerGB:
                      description: 'Energy to carry a gigabyte. It is drawn at the end with a battery, else at the
                        Edge end. Ends that are

                        alike draw half each.'
                      maxLength: 40
                      pattern: ^((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(mWh|kWh|MWh|mJ|kJ|MJ|Wh|J)$
                      type: string
                      default: 0J
                    pricePerGB:
                      minimum: 0
                      type: number
                      description: 'What it costs to carry a gigabyte, in the currency of pricePerCoreHour. Default:
                        0.'
                  required:
                  - site
                  type: object
                maxItems: 500
                type: array
                x-kubernetes-list-map-keys:
                - site
                x-kubernetes-list-type: map
                default: []
              otherLoad:
                maxLength: 40
                pattern: ^((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(mW|kW|MW|W)$
                type: string
                description: 'What the site draws besides its nodes, such as 6W for a modem and cameras. Default:
                  0W. A battery''s

                  history raises it, if that shows more.'
              battery:
                description: The site's battery. Without one the site is on grid power.
                properties:
                  capacity:
                    description: Energy when full, such as 1.2kWh.
                    maxLength: 40
                    pattern: ^((?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)(?:[eE][+-]?[0-9]{1,2})?) ?(mWh|kWh|MWh|mJ|kJ|MJ|Wh|J)$
                    type: string
                  reserve:
                    description: The charge at which work must have left the site.
                    pattern: ^(100(\.0*)?|[0-9]{1,2}(\.[0-9]*)?|\.[0-9]+) ?%$
                    type: string
                    default: 20%
                  charge:
                    description: How full the battery is. Without it the charge is unknown, and nothing is offloaded.
                    properties:
                      query:
                        description: PromQL that gives one series.
                        maxLength: 2048
                        minLength: 1
                        type: string
                      unit:
                        description: 'What the query''s value means. Exporters differ: 1 may be full or nearly empty.'
                        enum:
                        - Percent
                        - Ratio
                        - WattHours
                        type: string
                        default: Percent
                    required:
                    - query
                    type: object
                  harvest:
                    description: The power that flows into the battery, for forecasts.
                    properties:
                      query:
                        description: PromQL for watts. Several series are added up.
                        maxLength: 2048
                        minLength: 1
                        type: string
                    required:
                    - query
                    type: object
                required:
                - capacity
                type: object
              pricePerCoreHour:
                description: What a busy core costs an hour here, in any one currency.
                minimum: 0
                type: number
                default: 0
              frequencyScaling:
                description: Lets the node agent cap the CPU frequency of the site's nodes.
                type: boolean
                default: false
            type: object
            default: {}
          status:
            description: 'The figures in use. Conditions: Ready, MetricsPlausible, Powered.'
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
              nodes:
                description: How many nodes the site has.
                type: integer
              readyNodes:
                description: How many of them are ready.
                type: integer
              hardware:
                description: The nodes, grouped by their figures.
                items:
                  description: The figures in use for some of the site's nodes.
                  properties:
                    nodes:
                      description: How many nodes have these figures.
                      type: integer
                    frequency:
                      description: Clock speed at full performance.
                      type: string
                    frequencyFrom:
                      description: Where `frequency` came from.
                      enum:
                      - Measured
                      - Held
                      - Declared
                      - Default
                      type: string
                    corePower:
                      description: What one busy core adds.
                      type: string
                    powerFrom:
                      description: Where `corePower` came from.
                      enum:
                      - Measured
                      - Held
                      - Declared
                      - Default
                      type: string
                  required:
                  - nodes
                  - frequency
                  - frequencyFrom
                  - corePower
                  - powerFrom
                  type: object
                type: array
              links:
                description: The links that this site declares.
                items:
                  description: The latency in use for a link.
                  properties:
                    site:
                      description: The other site.
                      type: string
                    latency:
                      description: One-way latency.
                      type: string
                    latencyFrom:
                      description: Where `latency` came from.
                      enum:
                      - Measured
                      - Held
                      - Declared
                      - Default
                      type: string
                  required:
                  - site
                  - latency
                  - latencyFrom
                  type: object
                type: array
              supply:
                description: The site's battery.
                properties:
                  charge:
                    type: string
                    description: How full it is. Absent while unknown.
                  harvest:
                    type: string
                    description: The power that flows in.
                  problem:
                    type: string
                    description: Why a reading is unknown.
                type: object
              power:
                type: string
                description: 'The site''s whole draw: idle, work, links and other load. It is rewritten once it
                  is a tenth out.'
              powerFrom:
                enum:
                - Metered
                - Modelled
                type: string
                description: Metered if meters stand in for the model on some of the nodes.
              idlePower:
                type: string
                description: What its ready nodes would draw with no work.
            type: object
