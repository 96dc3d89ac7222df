//go:build desktop

package programs_test

import (
	"archive/zip"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestDesktopPosixRace(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) { runPosixTests(l, slowPosixTest) })
}

// saveFiveTimes is a Basic module that keeps one document open, adds a line and saves it, again and again.
const saveFiveTimes = `<?xml version="1.0" encoding="UTF-8"?>
<script:module xmlns:script="http://openoffice.org/2000/script" script:name="Module1" script:language="StarBasic">
Sub Main
	Dim hidden(0) As New com.sun.star.beans.PropertyValue
	hidden(0).Name = "Hidden" : hidden(0).Value = True
	doc = StarDesktop.loadComponentFromURL(ConvertToURL(Environ("DOCUMENT")), "_blank", 0, hidden())
	For i = 1 To 5
		doc.Text.insertString(doc.Text.End, " save" + CStr(i), False)
		doc.store()
	Next
	doc.close(True)
End Sub
</script:module>`

func TestDesktopLibreOfficeSavesFiveTimes(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Sh(`echo draft >report.txt; soffice --headless --convert-to odt --outdir longdrawer report.txt`)
		a.Sh(`printf %s "$1" >.config/libreoffice/4/user/basic/Standard/Module1.xba
			DOCUMENT=$2 soffice --headless macro:///Standard.Module1.Main`, saveFiveTimes, a.Path("report.odt"))
		waitList(l, a, "", "report.odt")
		l.Converge(a, b)
		document, err := zip.OpenReader(b.Path("report.odt"))
		l.Must(err)
		defer document.Close()
		part, err := document.Open("content.xml")
		l.Must(err)
		text, err := io.ReadAll(part)
		l.Must(err)
		if !strings.Contains(string(text), "save1 save2 save3 save4 save5") {
			l.Errorf("the document on b holds %s", text)
		}
	})
}

func TestDesktopGioRestoresFromTheTrash(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("d/doc.txt", "text")
		b.WaitFile("d/doc.txt", "text")
		a.Sh(`gio trash "$1"`, a.Path("d/doc.txt"))
		waitList(l, b, "d")
		a.Sh(`dbus-run-session sh -ec 'gio trash --restore "$(gio trash --list | cut -f 1)"'`)
		b.WaitFile("d/doc.txt", "text")
	})
}

// Thunar is judged by its window: the picture changes when a peer adds a file, and is the same again after its removal.
// SCREENSHOTS names a folder in which to keep the pictures.
func TestDesktopThunarRefreshes(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("shared/first.txt", "one")
		b.WaitFile("shared/first.txt", "one")
		b.Start(`xvfb-run -l -n 77 -f "$HOME/.Xauthority" -s '-screen 0 640x400x24' dbus-run-session thunar "$1"`, b.Path("shared"))
		b.Env = []string{"DISPLAY=:77"}
		l.Until("Thunar shows the folder", func() bool { return b.TrySh(`xdotool search --onlyvisible --name shared`).OK() })

		before := steadyPicture(l, b, "before", func(string) bool { return true })
		a.Write("shared/from-a-peer.txt", "two")
		added := steadyPicture(l, b, "added", func(now string) bool { return now != before })
		a.Rename("shared/from-a-peer.txt", "shared/renamed.txt")
		steadyPicture(l, b, "renamed", func(now string) bool { return now != before && now != added })
		a.Remove("shared/renamed.txt")
		steadyPicture(l, b, "removed", func(now string) bool { return now == before })
	})
}

// steadyPicture waits until the place of the second icon stays the same for a while and is as wanted.
func steadyPicture(l *lab.Lab, m *lab.Machine, name string, wanted func(sum string) bool) (sum string) {
	since := time.Now()
	l.Until("the window settles: "+name, func() bool {
		now := m.Sh(`xwd -root -silent | xwdtopnm -quiet | tee screen.pnm | pamcut -left 290 -top 110 -height 150 | sha256sum`)
		if now != sum {
			sum, since = now, time.Now()
		}
		return wanted(sum) && time.Since(since) > 3*time.Second
	})
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		m.Sh(`pnmtopng screen.pnm >"$1"`, filepath.Join(dir, "thunar-"+name+".png"))
	}
	return sum
}
