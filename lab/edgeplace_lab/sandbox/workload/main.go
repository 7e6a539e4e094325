// Command workload is the app that tests and benchmarks run on real kubelets.
//
//	workload serve  computes for each request, and then calls other Services
//	workload send   sends requests to a Service, and counts what comes of them
//	workload pause  does nothing, as the container that holds a pod's namespaces
package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

const (
	address    = ":8080"
	nodeHeader = "X-Sandbox-Node"
	seedHeader = "X-Sandbox-Seed"
)

func main() {
	modes := map[string]func([]string){"serve": serve, "send": send, "pause": func([]string) { awaitEnd() }}
	if len(os.Args) < 2 || modes[os.Args[1]] == nil {
		fmt.Fprintln(os.Stderr, "usage: workload serve|send|pause [flags]")
		os.Exit(2)
	}
	modes[os.Args[1]](os.Args[2:])
}

// awaitEnd returns when the kubelet asks the container to stop.
func awaitEnd() {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT)
	<-signals
}
