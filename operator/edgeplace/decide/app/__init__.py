"""An AppGraph bound to its workloads and its demand."""
