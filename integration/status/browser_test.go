package status_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"github.com/chromedp/chromedp"

	"longdrawer/integration/lab"
)

// browser is a headless Chromium on one machine, showing that machine's page.
type browser struct {
	l   *lab.Lab
	ctx context.Context

	mu         sync.Mutex
	complaints []string // from its console, where a breach of the content policy is reported too
}

func openPage(l *lab.Lab, m *lab.Machine) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath("chromium"), chromedp.NoSandbox, chromedp.DisableGPU,
		chromedp.UserDataDir(filepath.Join(m.Home, "chromium")), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
			there := m.Command("chromium", cmd.Args[1:]...)
			cmd.Path, cmd.Args, cmd.Env = there.Path, there.Args, there.Env
		}))
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	l.Cleanup(stop)
	ctx, _ = chromedp.NewContext(ctx)
	b := &browser{l: l, ctx: ctx}
	console := chromedp.Console(ctx)
	go func() {
		for message, err := range console {
			if err == nil {
				b.mu.Lock()
				b.complaints = append(b.complaints, message.Text)
				b.mu.Unlock()
			}
		}
	}()
	b.do(chromedp.EmulateViewport(1000, 600), chromedp.Navigate(m.Run("ui")))
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.l.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, b.l.Patience)
	defer cancel()
	b.l.Must(chromedp.Do(ctx, steps...))
}

// wait waits until a JavaScript expression gives text that has all these parts.
func (b *browser) wait(expression string, wanted ...string) {
	b.l.Helper()
	b.l.Eventually(fmt.Sprintf("%s has %q", expression, wanted), func() error {
		got, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
		for _, want := range wanted {
			if err == nil && !strings.Contains(got, want) {
				err = fmt.Errorf("no %q in:\n%s", want, got)
			}
		}
		return err
	})
}

func (b *browser) waitText(wanted ...string) {
	b.l.Helper()
	b.wait("document.body.innerText", wanted...)
}

// waitRows waits for rows of the matrix, each written "NAME: PRESENCE PRESENCE...".
func (b *browser) waitRows(wanted ...string) {
	b.l.Helper()
	b.wait(`[...document.querySelectorAll('.matrix tbody tr')].map(row =>
		row.querySelector('a').textContent + ': ' + [...row.querySelectorAll('.mark')].map(m => m.classList[1]).join(' ')).join('\n')`, wanted...)
}

// press focuses an element and presses Enter on it, as someone with no mouse would.
func (b *browser) press(selector string) {
	b.l.Helper()
	b.wait(fmt.Sprintf(`(e => (e?.focus(), e === document.activeElement))(document.querySelector(%q))`, selector), "true")
	b.do(chromedp.KeyEvent("\r"))
}

// picture saves a screenshot in the folder $LAB_PICTURES, if that is set.
func (b *browser) picture(name string) {
	if dir := os.Getenv("LAB_PICTURES"); dir != "" {
		b.wait("document.activeElement.blur()")
		png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		b.l.Must(err)
		b.l.Must(os.WriteFile(filepath.Join(dir, name+".png"), png, 0o644))
	}
}

func (b *browser) checkConsole() {
	b.l.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.complaints) > 0 {
		b.l.Errorf("the console has: %q", b.complaints)
	}
}
