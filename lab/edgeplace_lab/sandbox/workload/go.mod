module edgeplace.dev/workload

go 1.26.0
