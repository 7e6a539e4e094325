"""Where the scheduler would let a pod go, the pins that steer it, and the moves that are in flight."""
