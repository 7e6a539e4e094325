"""The first step: join each service of an AppGraph to its workload, its pods and the nodes open to it."""
