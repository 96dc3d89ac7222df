package daemon

import (
	"context"
	"runtime"
	"runtime/debug"
	"sync"
	"testing"
	"time"
)

func TestTheHeapsCeilingStaysAboveWhatIsLive(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "")
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	var tender sync.WaitGroup
	defer tender.Wait()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	tender.Go(func() { _ = tendMemory(ctx) })
	await := func(what string, holds func(limit int64) bool) {
		for ; !holds(debug.SetMemoryLimit(-1)); runtime.GC() {
			if ctx.Err() != nil {
				t.Fatalf("the ceiling is %d MiB, and never %s", debug.SetMemoryLimit(-1)>>20, what)
			}
		}
	}
	usual := func(limit int64) bool { return limit == heapCeiling }
	await("was set", usual)
	live := make([]byte, heapCeiling)
	await("rose", func(limit int64) bool { return limit >= heapCeiling+minHeadroom })
	runtime.KeepAlive(live)
	await("fell again", usual)
}
