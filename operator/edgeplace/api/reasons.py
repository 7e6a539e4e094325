"""The words that statuses and events use. Programs read these, so a value never changes once released.

Decisions compare only these, and never a message. Messages are for people, and may be reworded.
"""

from enum import StrEnum


class ConditionType(StrEnum):
    READY = "Ready"
    PLACED = "Placed"
    ROUTED = "Routed"
    DEADLINE_MET = "DeadlineMet"
    WITHIN_CAPACITY = "WithinCapacity"
    REPLICAS_APART = "ReplicasApart"
    METRICS_FRESH = "MetricsFresh"
    METRICS_PLAUSIBLE = "MetricsPlausible"
    POWERED = "Powered"
    WITHIN_BUDGET = "WithinBudget"


class Reason(StrEnum):
    """Why a condition is as it is."""

    # Any resource.
    READY = "Ready"
    INVALID_SPEC = "InvalidSpec"
    UNKNOWN_NAME = "UnknownName"
    UNKNOWN_SITE = "UnknownSite"
    WRITE_REFUSED = "WriteRefused"
    INTERNAL_ERROR = "InternalError"

    # An AppGraph's graph, and what it refers to.
    CYCLE = "Cycle"
    WORKLOAD_NOT_FOUND = "WorkloadNotFound"
    WORKLOAD_CONFLICT = "WorkloadConflict"
    INVALID_SITE = "InvalidSite"
    UNREACHABLE_SITE = "UnreachableSite"

    # Placed.
    PLACED = "Placed"
    RECOMMENDED = "Recommended"
    MOVING = "Moving"
    UNPLACEABLE = "Unplaceable"
    UNSCHEDULABLE = "Unschedulable"
    DISRUPTION_BUDGET = "DisruptionBudget"
    WEBHOOK_UNAVAILABLE = "WebhookUnavailable"
    CONFLICT = "Conflict"

    # Routed.
    ROUTED = "Routed"
    NOTHING_TO_ROUTE = "NothingToRoute"
    MODEL_FALLBACK = "ModelFallback"
    ISTIO_MISSING = "IstioMissing"
    NO_LOCALITY = "NoLocality"
    NO_READY_PODS = "NoReadyPods"
    SERVICE_NOT_FOUND = "ServiceNotFound"
    INCOMPATIBLE_SERVICE = "IncompatibleService"
    INCOMPATIBLE_RULE = "IncompatibleRule"
    VIRTUAL_SERVICE_EXISTS = "VirtualServiceExists"
    SEVERAL_RULES = "SeveralRules"
    OWNED_BY_FLAGGER = "OwnedByFlagger"
    NAME_TAKEN = "NameTaken"
    ROUTE_CONFLICT = "RouteConflict"
    SHADOWED = "Shadowed"
    RESTRICTED_RULE = "RestrictedRule"
    BACKEND_POLICY = "BackendPolicy"
    WAYPOINT_NOT_LOCAL = "WaypointNotLocal"
    NOT_FOLLOWED = "NotFollowed"
    UNVERIFIED = "Unverified"

    # DeadlineMet, WithinCapacity and ReplicasApart.
    NO_PLAN = "NoPlan"
    NO_DEADLINE = "NoDeadline"
    DEADLINE_MET = "DeadlineMet"
    DEADLINE_MISSED = "DeadlineMissed"
    WITHIN_CAPACITY = "WithinCapacity"
    OVERLOADED = "Overloaded"
    REPLICAS_APART = "ReplicasApart"
    REPLICAS_TOGETHER = "ReplicasTogether"

    # MetricsFresh and MetricsPlausible.
    MEASURED = "Measured"
    NO_TRAFFIC = "NoTraffic"
    NO_PROMETHEUS = "NoPrometheus"
    PROMETHEUS_UNAVAILABLE = "PrometheusUnavailable"
    METRICS_MISSING = "MetricsMissing"
    BATTERY_UNKNOWN = "BatteryUnknown"
    PLAUSIBLE = "Plausible"
    IMPLAUSIBLE = "Implausible"

    # Powered.
    POWERED = "Powered"
    OFFLOADED = "Offloaded"
    NOWHERE_TO_GO = "NowhereToGo"
    LEAVING_COSTS_MORE = "LeavingCostsMore"
    UNDER_RESERVE = "UnderReserve"

    # An EdgeSite's Ready.
    NO_NODES = "NoNodes"
    NODES_NOT_READY = "NodesNotReady"

    # WithinBudget.
    WITHIN_BUDGET = "WithinBudget"
    OVER_BUDGET = "OverBudget"
    INFEASIBLE = "Infeasible"


class RouteBasis(StrEnum):
    """What showed that requests do not go where the weights say."""

    OBJECTS = "Objects"
    CALLERS = "Callers"
    LOAD = "Load"


class Phase(StrEnum):
    """Where a service stands in the life of a move."""

    UNPINNED = "Unpinned"
    PENDING = "Pending"
    BLOCKED = "Blocked"
    ROLLING_OUT = "RollingOut"
    SETTLED = "Settled"
    FAILED = "Failed"
    BACKING_OFF = "BackingOff"


class Cause(StrEnum):
    """Why a move was decided."""

    PLANNED = "Planned"
    BETTER_PLACEMENT = "BetterPlacement"
    DEADLINE_MISSED = "DeadlineMissed"
    OVERLOADED = "Overloaded"
    UNREACHABLE = "Unreachable"
    REPLICAS_TOGETHER = "ReplicasTogether"
    UNDONE = "Undone"
    MAKING_ROOM = "MakingRoom"
    NODE_LOST = "NodeLost"
    NODE_RETURNED = "NodeReturned"
    NODE_CORDONED = "NodeCordoned"
    NO_LONGER_FITS = "NoLongerFits"
    CLOUD_FORBIDDEN = "CloudForbidden"
    ENFORCEMENT_CHANGED = "EnforcementChanged"
    NEW_STANDBYS = "NewStandbys"
    MISPLACED = "Misplaced"
    MECHANISM_CHANGED = "MechanismChanged"
    BATTERY_LOW = "BatteryLow"
    SPARE_POWER = "SparePower"
    SUB_DEADLINE_MISSED = "SubDeadlineMissed"
    RETURNED = "Returned"


class ServiceReason(StrEnum):
    """Why a service is where it is, or what it is waiting for."""

    # It is not moved.
    FIXED = "Fixed"
    NOT_MODELLED = "NotModelled"
    UNSAFE_TO_MOVE = "UnsafeToMove"
    INVALID_SITE = "InvalidSite"
    LEFT_TO_SCHEDULER = "LeftToScheduler"
    CONFLICT = "Conflict"

    # What the solver found, which holds until it is asked again.
    BEST_FOUND = "BestFound"
    GAIN_TOO_SMALL = "GainTooSmall"
    WAITING_FOR_COOLDOWN = "WaitingForCooldown"
    WAITING_FOR_BATTERY = "WaitingForBattery"
    NO_ROOM_TO_SWAP = "NoRoomToSwap"

    # A move is decided, and has to wait.
    DISRUPTION_BUDGET = "DisruptionBudget"
    WEBHOOK_UNAVAILABLE = "WebhookUnavailable"
    WAITING_FOR_WEBHOOK = "WaitingForWebhook"
    WAITING_FOR_OTHER_MOVES = "WaitingForOtherMoves"
    WAITING_FOR_ROLLOUT = "WaitingForRollout"
    WAITING_FOR_ROUTES = "WaitingForRoutes"
    WAITING_FOR_ROOM = "WaitingForRoom"
    NO_ROOM_TO_ROLL = "NoRoomToRoll"

    # What became of the last move.
    MOVING = "Moving"
    STEPPING_ASIDE = "SteppingAside"
    OFFLOADED = "Offloaded"
    RETURNED = "Returned"
    PLACED_AT_ADMISSION = "PlacedAtAdmission"
    ON_STANDBY = "OnStandby"
    MOVE_FAILED = "MoveFailed"
    UNDONE = "Undone"
    WIDENED = "Widened"
    UNCHANGED = "Unchanged"


class PinHazard(StrEnum):
    """What `plan` and `doctor` warn of, for a pin in a pod template."""

    ROLLOUT_UNDO = "RolloutUndo"
    APPLY_CONFLICT = "ApplyConflict"
    NODES_REPLACED = "NodesReplaced"


class EventReason(StrEnum):
    """What an event announces. A condition that turns False is announced by its own reason."""

    PINNED = "Pinned"
    MOVED = "Moved"
    ROLLED_BACK = "RolledBack"
    UNPINNED = "Unpinned"
    PIN_UNDONE = "PinUndone"
    WIDENED = "Widened"
    POD_REPLACED = "PodReplaced"
    SLOWER_AFTER_MOVE = "SlowerAfterMove"
    RELEASED = "Released"
    NO_ROOM = "NoRoom"
    INVALID_CYCLES = "InvalidCycles"
