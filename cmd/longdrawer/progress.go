package main

import (
	"os"
	"sync"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/store/usertext"
)

// quickWork is how long a command may take without showing a bar.
const quickWork = 300 * time.Millisecond

// progressBar shows a call's latest step on stderr, if that is a terminal, and leaves nothing behind.
type progressBar struct {
	mu     sync.Mutex
	latest control.Step
	delay  *time.Timer
	due    bool
	screen *mpb.Progress
	bar    *mpb.Bar
}

func newProgressBar() *progressBar {
	p := &progressBar{}
	p.mu.Lock()
	defer p.mu.Unlock()
	if term.IsTerminal(int(os.Stderr.Fd())) {
		p.delay = time.AfterFunc(quickWork, func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.due = p.delay != nil
			p.draw()
		})
	}
	return p
}

func (p *progressBar) step(s control.Step) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.Label != p.latest.Label || (s.Total == 0) != (p.latest.Total == 0) {
		p.dropBar()
	}
	p.latest = s
	p.draw()
}

func (p *progressBar) draw() {
	if !p.due || p.latest == (control.Step{}) {
		return
	}
	if p.screen == nil {
		p.screen = mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(30))
	}
	if p.bar == nil {
		p.bar = p.addBar(p.latest)
	}
	p.bar.SetTotal(p.latest.Total, false)
	p.bar.SetCurrent(p.latest.Done)
}

func (p *progressBar) addBar(s control.Step) *mpb.Bar {
	label := mpb.PrependDecorators(decor.Name(usertext.Safe(s.Label)))
	switch {
	case s.Total == 0 && s.Bytes:
		return p.screen.AddSpinner(0, label, mpb.BarWidth(1), mpb.AppendDecorators(decor.CurrentKibiByte("% .1f")))
	case s.Total == 0:
		return p.screen.AddSpinner(0, label, mpb.BarWidth(1))
	case s.Bytes:
		return p.screen.AddBar(0, label, mpb.AppendDecorators(decor.CountersKibiByte("% .1f / % .1f")))
	}
	return p.screen.AddBar(0, label, mpb.AppendDecorators(decor.CountersNoUnit("%d / %d")))
}

func (p *progressBar) dropBar() {
	if p.bar != nil {
		p.bar.Abort(true)
		p.bar = nil
	}
}

func (p *progressBar) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.delay != nil {
		p.delay.Stop()
	}
	p.delay, p.due = nil, false
	p.dropBar()
	if p.screen != nil {
		p.screen.Wait()
	}
}
