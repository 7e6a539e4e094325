---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: energybudgets.edgeplace.dev
  labels:
    app.kubernetes.io/name: edgeplace
spec:
  group: edgeplace.dev
  scope: Namespaced
  names:
    kind: EnergyBudget
    singular: energybudget
    plural: energybudgets
    shortNames:
    - eb
    categories:
    - edgeplace
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Budget
      type: string
      jsonPath: .spec.averagePower
    - name: Average
      type: string
      jsonPath: .status.averagePower
    - name: Now
      type: string
      jsonPath: .status.power
    - name: Within
      type: string
      jsonPath: .status.conditions[?(@.type=="WithinBudget")].status
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: A long-term average power that some of this namespace's AppGraphs must stay under together.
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
            description: A long-term average power that some of this namespace's AppGraphs must stay under together.
            properties:
              appGraphs:
                description: 'The AppGraphs that share the budget. Default: every one in the namespace.'
                items:
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                  type: string
                maxItems: 1000
                type: array
                default: []
              averagePower:
                description: The limit, such as 40W. It is on the apps' power above idle, on nodes and links, and
                  on wholeSites.
                maxLength: 40
                pattern: ^((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?(mW|kW|MW|W)$
                type: string
              wholeSites:
                items:
                  maxLength: 63
                  pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                  type: string
                maxItems: 500
                type: array
                description: 'EdgeSites whose whole draw counts too: idle, other load and all other work, by a meter
                  where a node has

                  one. Default: none.'
              window:
                description: The horizon over which the average must hold.
                maxLength: 40
                pattern: ^(?:((?:0*[1-9][0-9]*(?:\.[0-9]*)?|0*\.0*[1-9][0-9]*)(?:[eE][+-]?[0-9]{1,2})?) ?(ns|us|µs|ms|s|m|h|d))+$
                type: string
                default: 24h
              lyapunovWeight:
                exclusiveMinimum: true
                type: number
                description: 'Overrides V, in joules squared a second. Higher favours latency. Default: derived
                  from the window.'
                minimum: 0
            required:
            - averagePower
            type: object
          status:
            description: 'The budget''s accounts. Conditions: Ready, WithinBudget.'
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
              power:
                type: string
                description: What the apps draw now above idle, by the cost model, with all else that wholeSites
                  draw.
              averagePower:
                type: string
                description: The average so far, over one window at the most.
              averageWatts:
                type: number
                description: The same, unrounded. Over a long window, each step is too small to show in `averagePower`.
              leastPower:
                type: string
                description: The least that the apps could draw at the current demand.
              queueJoules:
                description: 'The virtual queue: energy spent beyond the budget and not yet saved again.'
                type: number
              energyPrice:
                description: The seconds of latency that the apps now give up to save a joule.
                type: number
              pressure:
                description: Where the price stands between none (0) and the highest (1).
                type: number
              priceScale:
                description: The price at which the apps' time and energy weigh the same. V is derived from it.
                type: number
              accountedSeconds:
                description: How much time `averagePower` covers.
                type: number
              updatedAt:
                format: date-time
                type: string
                description: The time up to which the accounts are made.
            type: object
