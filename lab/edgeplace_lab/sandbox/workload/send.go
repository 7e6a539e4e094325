package main

import (
	"encoding/json"
	"flag"
	"log"
	"net/http"
	"sync"
	"time"
)

// A tally counts the requests that have ended. GET / answers with it.
type tally struct {
	lock     sync.Mutex
	Served   map[string]int `json:"served"` // By the node that answered.
	Failures int            `json:"failures"`
}

func send(arguments []string) {
	flags := flag.NewFlagSet("send", flag.ExitOnError)
	service := flags.String("service", "", "where to send requests")
	rate := flags.Int("rate", 10, "requests a second")
	duration := flags.Duration("for", 20*time.Minute, "how long to send for")
	flags.Parse(arguments)

	counts := &tally{Served: map[string]int{}}
	go func() { log.Fatal(http.ListenAndServe(address, counts)) }()
	// A new connection for each request, so that kube-proxy chooses a pod each time.
	client := &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	go func() {
		ticks := time.Tick(time.Second / time.Duration(*rate))
		for end := time.Now().Add(*duration); (<-ticks).Before(end); {
			request, err := http.NewRequest("GET", "http://"+*service, nil)
			if err != nil {
				log.Fatal(err)
			}
			go func() { counts.add(exchange(client, request)) }()
		}
	}()
	awaitEnd()
}

func (t *tally) add(node string, err error) {
	t.lock.Lock()
	defer t.lock.Unlock()
	if err != nil {
		log.Print(err)
		t.Failures++
	} else {
		t.Served[node]++
	}
}

func (t *tally) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	t.lock.Lock()
	defer t.lock.Unlock()
	json.NewEncoder(w).Encode(t)
}
