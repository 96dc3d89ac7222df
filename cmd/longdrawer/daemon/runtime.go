package daemon

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// The live heap is small and a burst allocates fast, so at Go's default the collector would hardly ever rest.
	gcPercent = 400
	// heapCeiling is where the collector gives up that allowance.
	heapCeiling = 192 << 20
	minHeadroom = 72 << 20
	// After a memoryPause in which less than quietBytes were allocated, what a burst left goes back to the system.
	memoryPause = 5 * time.Second
	quietBytes  = 1 << 20
	burstBytes  = 8 << 20
)

// minThreads lets the kernel do the scheduling, which favours a thread that has just woken. Go would queue each step of
// a small save behind the goroutines that are hashing a large file.
const minThreads = 8

func (d *daemon) tuneRuntime() error {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), minThreads))
	}
	d.background("memory", tendMemory)
	return nil
}

// tendMemory trades memory for speed while there is work, unless $GOGC or $GOMEMLIMIT says otherwise.
func tendMemory(ctx context.Context) error {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	debug.SetGCPercent(gcPercent)
	quiet := time.NewTicker(memoryPause)
	defer quiet.Stop()
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	var before, freedAt uint64
	for collected := nextCollection(); ; {
		metrics.Read(samples)
		// A ceiling near the live heap would have the collector run without end, so it moves after each collection.
		live := samples[1].Value.Uint64()
		debug.SetMemoryLimit(int64(max(heapCeiling, live+max(minHeadroom, live/4))))
		select {
		case <-collected:
			collected = nextCollection()
		case <-quiet.C:
			metrics.Read(samples)
			allocated := samples[0].Value.Uint64()
			if allocated-before < quietBytes && allocated-freedAt > burstBytes {
				debug.FreeOSMemory()
				debug.FreeOSMemory() // pooled buffers last one collection
				freedAt = allocated
			}
			before = allocated
		case <-ctx.Done():
			return nil
		}
	}
}

// nextCollection returns a channel that is closed after the garbage collector has next run.
func nextCollection() <-chan struct{} {
	done := make(chan struct{})
	runtime.AddCleanup(new([64]byte), func(done chan struct{}) { close(done) }, done)
	return done
}
