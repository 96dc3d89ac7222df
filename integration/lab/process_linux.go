package lab

import (
	"bytes"
	"fmt"
	"os/exec"
	"slices"
	"sync"
	"syscall"
	"time"
)

// Process is a command running in the background.
type Process struct {
	pid            int
	stdout, stderr lockedBuffer
	code           int
	done           chan struct{}
}

func (m *Machine) start(cmd *exec.Cmd) *Process {
	p := &Process{done: make(chan struct{}), code: -1}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.WaitDelay = 10 * time.Second // for children that keep the pipes open
	if err := cmd.Start(); err != nil {
		fmt.Fprint(&p.stderr, err)
		close(p.done)
		return p
	}
	p.pid = cmd.Process.Pid
	m.lab.processes.add(p)
	go func() {
		defer close(p.done)
		_ = cmd.Wait() // the exit code says it all
		p.code = cmd.ProcessState.ExitCode()
	}()
	return p
}

// PID is the script's process id; start the script with exec to make it a program's.
func (p *Process) PID() int { return p.pid }

// Wait waits for the process to end.
func (p *Process) Wait() Result {
	<-p.done
	return Result{Stdout: p.stdout.String(), Stderr: p.stderr.String(), Code: p.code}
}

// Done reports whether the process has ended.
func (p *Process) Done() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Output is what the process has printed so far.
func (p *Process) Output() string { return p.stdout.String() + p.stderr.String() }

// Signal signals the process and its children, as a terminal would.
func (p *Process) Signal(signal syscall.Signal) {
	if !p.Done() {
		_ = syscall.Kill(-p.pid, signal) // it may just have ended
	}
}

// Kill ends the process and its children.
func (p *Process) Kill() Result {
	p.Signal(syscall.SIGKILL)
	return p.Wait()
}

// processList holds the processes that may still be running.
type processList struct {
	mu      sync.Mutex
	running []*Process
}

func (ps *processList) add(p *Process) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	ps.running = append(slices.DeleteFunc(ps.running, (*Process).Done), p)
}

// killAllBut frees the mounts from programs that keep them busy. It spares
// daemons in the foreground, which are to stop cleanly.
func (ps *processList) killAllBut(daemons []int) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, p := range ps.running {
		spared := slices.ContainsFunc(daemons, func(pid int) bool {
			group, _ := syscall.Getpgid(pid)
			return group == p.pid
		})
		if !spared {
			p.Signal(syscall.SIGKILL)
			_ = poll(5*time.Second, asCheck(p.Done)) // a frozen daemon may hold it until thawed
		}
	}
}

type lockedBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
