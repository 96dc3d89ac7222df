package echo

import (
	"encoding/gob"
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"longdrawer/fs/mount"
)

const (
	helperName = "longdrawer-echo"
	// deathSignal is a real-time signal, which nobody else has reason to send.
	deathSignal = syscall.Signal(50)
	// exitTime is ample for a dying daemon to close its descriptors.
	exitTime = 2 * time.Second
)

// init turns any program that imports this package, test binaries included, into the helper. Only here is a goroutine
// sure to run on the main thread, whose id is the one that the filesystem knows.
func init() {
	if len(os.Args) == 2 && os.Args[0] == helperName {
		serve(os.Args[1])
	}
}

func command(dir string) *exec.Cmd {
	return &exec.Cmd{
		Path:        "/proc/self/exe",
		Args:        []string{helperName, dir},
		Env:         []string{"GOMAXPROCS=1"},
		Dir:         "/",
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true, Pdeathsig: deathSignal},
	}
}

func serve(dir string) {
	_ = os.WriteFile("/proc/self/comm", []byte(helperName), 0) // or ps shows "exe"
	died := make(chan os.Signal, 1)
	signal.Notify(died, deathSignal)
	go freeStuckDaemon(died, dir)
	acts := make(chan Act)
	go readActs(acts)

	results := gob.NewEncoder(os.Stdout)
	a := actor{dir: dir, root: -1}
	for {
		var errno syscall.Errno
		if err := a.perform(<-acts); err != nil && !errors.As(err, &errno) {
			errno = syscall.EIO
		}
		_ = results.Encode(errno) // if the daemon has gone, readActs exits
	}
}

func readActs(acts chan<- Act) {
	input := gob.NewDecoder(os.Stdin)
	for {
		var act Act
		if input.Decode(&act) != nil {
			os.Exit(0)
		}
		acts <- act
	}
}

// freeStuckDaemon acts if the daemon has died and yet its end of our input stays open. One of its threads was then
// invalidating a name, and waits for a lock whose holder waits for the daemon's answer. Until the connection is cut,
// neither can be killed and the store stays locked.
func freeStuckDaemon(died <-chan os.Signal, dir string) {
	<-died
	time.Sleep(exitTime)
	_ = mount.Abort(dir)
}
