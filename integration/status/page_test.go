package status_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"longdrawer/integration/lab"
)

// One browser serves every part, since starting it is most of the cost.
func TestPage(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		here := l.Machine("thinkpad").Mount()
		b := openPage(l, here)
		b.waitText("only machine", "Add a second machine", "longdrawer join TOKEN", "Nothing here yet")
		b.picture("alone")

		nas, studio := l.Machine("nas").Mount().Join(here), l.Machine("studio").Mount().Join(here)
		fill(l, here, nas, studio)
		seeMatrix(b, here, studio)
		seeConflict(b, here)
		seeBlobs(b)
		restore(b, here, nas)
		seeOnAPhone(b)
		seeNamesAsText(b, here, nas)
		turnPages(b, here)
		b.checkConsole()

		here.Unmount()
		b.waitText("The daemon is not answering")
	})
}

// fill leaves the same files, one conflict and two blobs on all three.
func fill(l *lab.Lab, here, nas, studio *lab.Machine) {
	for i, name := range []string{"Photos/2026/harbour.jpg", "Projects/kiln/main.go", "budget.ods", "old-draft.odt", "passport.pdf"} {
		here.Write(name, string(lab.RandomBytes(uint64(i), 23_000*(i+1))))
	}
	here.Write("notes.md", "# Saturday\n\n- market\n")
	image := filepath.Join(here.Home, "debian-13.iso")
	l.WriteRandom(image, 1, 3<<20)
	here.Run("blob", "add", image, "--target", "nas*")
	l.WriteRandom(image, 2, 2<<20)
	here.Run("blob", "add", image, "--name", "holiday.mkv", "--retain", "forever")
	l.Converge(here, nas, studio)

	studio.Unmount()
	l.Isolate(studio)
	studio.Mount().Write("notes.md", "# Saturday\n\n- market\n- collect the bicycle\n")
	here.Write("notes.md", "# Saturday\n\n- market, before nine\n")
	studio.Unmount()
	l.Heal()
	studio.Mount().Run("wait")
	waitLevel(l, here)
}

func seeMatrix(b *browser, here, studio *lab.Machine) {
	b.waitRows("budget.ods: live live live", "Photos: live live live")
	studio.Unmount()
	here.Write("budget.ods", string(lab.RandomBytes(9, 71_000)))
	here.Write("Projects/kiln/glaze.go", "package kiln\n")
	here.Write("tickets.pdf", string(lab.RandomBytes(10, 180_000)))
	here.Remove("old-draft.odt")
	here.Run("wait")
	b.waitRows("Photos: live live live", "Projects: live live missing", "budget.ods: live live divergent",
		"old-draft.odt: tombstoned tombstoned divergent", "passport.pdf: live live live", "tickets.pdf: live live missing")
	b.waitText("Safe: everything in the drawer is also on nas-", "changes behind · no link")
	b.picture("files")

	const background = "getComputedStyle(document.body).backgroundColor"
	b.wait(background, "rgb(244, 245, 247)")
	b.press("#theme")
	b.wait(background, "rgb(17, 20, 24)")
	b.picture("dark")
	b.press("#theme")

	b.do(chromedp.KeyEvent("/KILN"))
	b.waitRows("Projects/kiln: live live missing")
	b.wait("document.querySelectorAll('tbody tr').length === 1", "true")
	b.do(chromedp.KeyEvent(kb.ArrowDown + kb.Enter))
	b.waitRows("glaze.go: live live missing", "main.go: live live live")
}

func seeConflict(b *browser, here *lab.Machine) {
	b.press("[data-view=conflicts]")
	b.waitText("collect the bicycle", "before nine", "Holds the name", "Kept as notes.conflict-")
	b.picture("conflicts")
	command, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](`document.querySelectorAll('.side code')[1].textContent`))
	b.l.Must(err)
	here.Sh(command)
	b.waitText("No conflicts")
}

func seeBlobs(b *browser) {
	b.press("[data-view=blobs]")
	b.wait(`[...document.querySelectorAll('.blob')].map(blob =>
		blob.querySelector('h3').textContent + ': ' + [...blob.querySelectorAll('progress')].map(p => p.value).join(' '))`,
		"debian-13.iso: 1 1 0", "holiday.mkv: 1 0 0")
	b.picture("blobs")
}

func restore(b *browser, here, nas *lab.Machine) {
	b.press("[data-view=trash]")
	b.waitText("old-draft.odt")
	b.picture("trash")
	b.press("button[data-name='old-draft.odt']")
	b.waitText("Restored old-draft.odt")
	nas.WaitFile("old-draft.odt", string(lab.RandomBytes(3, 92_000)))

	b.press("[data-view=history]")
	b.waitText("edited", "studio-")
	b.picture("history")
	b.press("#view a[href='#history?path=budget.ods']")
	b.wait("document.querySelectorAll('button[data-restore]').length + ' buttons.'", "1 buttons.")
	b.waitText("Drawer\n/\nbudget.ods")
	b.press("button[data-restore]")
	here.WaitFile("budget.ods", string(lab.RandomBytes(2, 69_000)))
}

func seeOnAPhone(b *browser) {
	b.do(chromedp.EmulateViewport(360, 740))
	for view, text := range map[string]string{"files": "has this version", "history": "created", "blobs": "holiday.mkv"} {
		b.press("[data-view=" + view + "]")
		b.waitText(text)
		b.wait("[document.documentElement, ...document.querySelectorAll('.scroll')].every(e => e.scrollWidth <= e.clientWidth)", "true")
		b.picture("phone-" + view)
	}
	b.do(chromedp.EmulateViewport(1000, 600))
}

func seeNamesAsText(b *browser, here, nas *lab.Machine) {
	const markup = `<img src=x onerror="alert(1)">&amp; #?+%2F`
	b.press("[data-view=files]")
	nas.Write("caf\xe9/"+markup, "text")
	b.press("a[href='#files?path=caf%E9']")
	b.waitRows(markup + ": live live missing")
	b.wait("document.images.length + ' image.'", "1 image.")

	nas.Remove("caf\xe9/" + markup)
	b.waitRows(markup + ": tombstoned")
	b.press("tbody a")
	b.press("button[data-restore]")
	here.WaitFile("caf\xe9/"+markup, "text")
}

func turnPages(b *browser, here *lab.Machine) {
	for i := range 205 {
		here.Write(fmt.Sprintf("many/%03d", i), "")
	}
	here.Run("wait")
	b.press("[data-view=files]")
	b.press("a[href='#files?path=many']")
	b.waitRows("000: live", "199: live")
	b.press("a[rel=next]")
	b.wait("[...document.querySelectorAll('tbody a')].map(a => a.textContent).join(' ').replace(/^/, '^')", "^200 201 202 203 204")
}
