package daemon

import (
	"bytes"
	"context"
	"runtime"
	"runtime/pprof"
	"sync"

	"longdrawer/cmd/longdrawer/control"
)

// Profiles are in pprof's format.
type Profiles struct{ CPU, Heap []byte }

// StartProfile begins a CPU profile of the daemon, in place of any under way. StopProfile ends it.
var (
	StartProfile = newCall("profile-start", whileMounted, (*daemon).startProfile)
	StopProfile  = newCall("profile-stop", whileMounted, (*daemon).stopProfile)
)

// cpuProfile is global, as the runtime's profiler is.
var cpuProfile struct {
	sync.Mutex
	samples bytes.Buffer
}

func (*daemon) startProfile(context.Context, None, control.Progress) (None, error) {
	cpuProfile.Lock()
	defer cpuProfile.Unlock()
	pprof.StopCPUProfile()
	cpuProfile.samples = bytes.Buffer{}
	return None{}, pprof.StartCPUProfile(&cpuProfile.samples)
}

func (*daemon) stopProfile(context.Context, None, control.Progress) (Profiles, error) {
	cpuProfile.Lock()
	defer cpuProfile.Unlock()
	pprof.StopCPUProfile()
	runtime.GC() // a heap profile is as of the last collection
	var heap bytes.Buffer
	err := pprof.WriteHeapProfile(&heap)
	return Profiles{CPU: cpuProfile.samples.Bytes(), Heap: heap.Bytes()}, err
}
