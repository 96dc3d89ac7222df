//go:build soak

package status_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"longdrawer/integration/lab"
)

// The times are logged, not judged. Half the files are in one folder, and one machine is behind, which is the costly case.
func TestSoakPageWith100000Files(t *testing.T) {
	lab.RunAlone(t, func(l *lab.Lab) {
		l.Timeout(30 * time.Minute)
		a, b := l.Pair()
		b.Unmount()
		a.Unmount()
		for i := range 100_000 {
			dir := "flat"
			if i%2 == 0 {
				dir = fmt.Sprintf("tree/%03d", i/200)
			}
			l.Must(os.MkdirAll(a.Path(dir), 0o755))
			l.Must(os.WriteFile(a.Path(fmt.Sprintf("%s/file-%06d", dir, i)), nil, 0o644))
		}
		a.Mount("--adopt")
		page := openPage(l, a)
		page.waitRows("flat: live missing", "tree: live missing")

		for _, request := range []string{"trash", "status", "files", "files?path=flat", "files?path=tree", "files?q=099999", "history"} {
			took, err := chromedp.Run(page.ctx, chromedp.Evaluate[float64](fmt.Sprintf(
				`(start => fetch('api/%s').then(r => r.json()).then(() => performance.now() - start))(performance.now())`, request),
				chromedp.EvalAwaitPromise))
			l.Must(err)
			l.Logf("%-18s %6.0f ms", request, took)
		}
		page.do(chromedp.KeyEvent("/099999"))
		page.waitRows("flat/file-099999: live missing")
		page.checkConsole()
	})
}
