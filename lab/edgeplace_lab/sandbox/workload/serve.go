package main

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"hash/fnv"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"os"
	"runtime"
	"strconv"
	"syscall"
	"time"
	"unsafe"
)

// A call is made PerRequest times for each request, on average.
type call struct {
	Service    string
	Size       int
	PerRequest float64
}

type service struct {
	work         time.Duration
	exponential  bool
	responseSize int
	calls        []call
	client       *http.Client
}

func serve(arguments []string) {
	// Connections are kept, as most HTTP libraries keep them.
	transport := &http.Transport{MaxIdleConnsPerHost: 64, IdleConnTimeout: 90 * time.Second}
	s := service{client: &http.Client{Transport: transport}}
	flags := flag.NewFlagSet("serve", flag.ExitOnError)
	flags.DurationVar(&s.work, "work", 0, "mean CPU time for a request")
	flags.BoolVar(&s.exponential, "exponential", false, "vary the work exponentially")
	flags.IntVar(&s.responseSize, "response-size", 0, "bytes in each answer")
	flags.Func("calls", "a JSON list of {service, size, perRequest}", func(text string) error {
		return json.Unmarshal([]byte(text), &s.calls)
	})
	flags.Parse(arguments)

	routes := http.NewServeMux()
	routes.HandleFunc("/ready", func(http.ResponseWriter, *http.Request) {})
	routes.Handle("/", &s)
	server := &http.Server{Addr: address, Handler: routes}
	go func() {
		if err := server.ListenAndServe(); err != http.ErrServerClosed {
			log.Fatal(err)
		}
	}()
	awaitEnd()
	server.Shutdown(context.Background())
}

func (s *service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	io.Copy(io.Discard, r.Body)
	chance := seeded(r.Header.Get(seedHeader))
	work := s.work
	if s.exponential {
		work = time.Duration(float64(work) * chance.ExpFloat64())
	}
	compute(work)
	w.Header().Set(nodeHeader, os.Getenv("NODE_NAME"))
	for _, c := range s.calls {
		for left := c.PerRequest; chance.Float64() < left; left-- {
			if err := s.call(r.Context(), c, chance.Uint64()); err != nil {
				http.Error(w, err.Error(), http.StatusBadGateway)
				return
			}
		}
	}
	w.Header().Set("Content-Length", strconv.Itoa(s.responseSize))
	w.Write(make([]byte, s.responseSize))
}

func (s *service) call(ctx context.Context, c call, seed uint64) error {
	request, err := http.NewRequestWithContext(ctx, "POST", "http://"+c.Service, bytes.NewReader(make([]byte, c.Size)))
	if err != nil {
		return err
	}
	request.Header.Set(seedHeader, strconv.FormatUint(seed, 10))
	// So that Go tries again if the callee has just closed the kept connection.
	request.Header["Idempotency-Key"] = nil
	_, err = exchange(s.client, request)
	return err
}

// exchange makes a request, reads all of the answer, and returns the node that gave it.
func exchange(client *http.Client, request *http.Request) (string, error) {
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil {
		return "", err
	}
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s answered %s", request.URL.Host, response.Status)
	}
	return response.Header.Get(nodeHeader), nil
}

// seeded makes a request ask for the same work wherever it is served, so that placements can be compared.
func seeded(seed string) *rand.Rand {
	if seed == "" {
		return rand.New(rand.NewPCG(rand.Uint64(), 0))
	}
	hash := fnv.New64a()
	hash.Write([]byte(seed))
	return rand.New(rand.NewPCG(hash.Sum64(), 0))
}

// compute keeps a core busy until this thread has had so much CPU time, however long it must wait for it.
func compute(work time.Duration) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	for end := threadTime() + work; threadTime() < end; {
		for range 2000 {
			rand.Uint64()
		}
	}
}

func threadTime() time.Duration {
	const clockThreadCPUTime = 3
	var now syscall.Timespec
	syscall.RawSyscall(syscall.SYS_CLOCK_GETTIME, clockThreadCPUTime, uintptr(unsafe.Pointer(&now)), 0)
	return time.Duration(now.Nano())
}
