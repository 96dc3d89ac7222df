package daemon

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"longdrawer/store/bell"
)

const (
	// The live heap is small and a burst allocates fast, so at Go's default the collector would hardly ever rest.
	gcPercent = 400
	// heapCeiling is where the collector gives up that allowance.
	heapCeiling = 192 << 20
	minHeadroom = 80 << 20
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
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	var before, freedAt uint64
	for {
		metrics.Read(samples)
		allocated, live := samples[0].Value.Uint64(), samples[1].Value.Uint64()
		// A ceiling near the live heap would have the collector run without end.
		debug.SetMemoryLimit(int64(max(heapCeiling, live+max(minHeadroom, live/4))))
		if allocated-before < quietBytes && allocated-freedAt > burstBytes {
			debug.FreeOSMemory()
			debug.FreeOSMemory() // pooled buffers last one collection
			freedAt = allocated
		}
		if before = allocated; !bell.Pause(ctx, memoryPause) {
			return nil
		}
	}
}
