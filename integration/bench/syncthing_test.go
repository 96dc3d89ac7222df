//go:build bench

package bench_test

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"longdrawer/integration/lab"
)

var syncthingBinary = cmp.Or(os.Getenv("SYNCTHING"), "syncthing")

// syncthingConfig turns off every outside service.
const syncthingConfig = `<configuration version="36">
<folder id="bench" path=%q type="sendreceive" rescanIntervalS="3600" %s><device id=%q/><device id=%q/>%s</folder>
<device id=%[3]q><address>dynamic</address></device>
<device id=%[4]q><address>tcp://%[6]s:22000</address></device>
<gui enabled="true"><address>127.0.0.1:8384</address><apikey>bench</apikey></gui>
<options>
	<listenAddress>tcp://0.0.0.0:22000</listenAddress>
	<globalAnnounceEnabled>false</globalAnnounceEnabled>
	<localAnnounceEnabled>false</localAnnounceEnabled>
	<relaysEnabled>false</relaysEnabled>
	<natEnabled>false</natEnabled>
	<stunKeepaliveStartS>0</stunKeepaliveStartS>
	<urAccepted>-1</urAccepted>
	<crashReportingEnabled>false</crashReportingEnabled>
	<autoUpgradeIntervalH>0</autoUpgradeIntervalH>
	<startBrowser>false</startBrowser>
	<reconnectionIntervalS>5</reconnectionIntervalS>
	<setLowPriority>false</setLowPriority>
</options>
</configuration>`

// syncthingTuning follows its manual's advice for speed. fsync stays on, as Longdrawer's does.
const syncthingTuning = `
	<pullerDelayS>0</pullerDelayS>
	<copiers>8</copiers>
	<hashers>2</hashers>
	<pullerMaxPendingKiB>131072</pullerMaxPendingKiB>
	<maxConcurrentWrites>16</maxConcurrentWrites>
	<scanProgressIntervalS>-1</scanProgressIntervalS>
	<caseSensitiveFS>true</caseSensitiveFS>`

func syncthingByDefault(t *trial) *pair {
	return startSyncthing(t, `fsWatcherEnabled="true" fsWatcherDelayS="10"`, "")
}

// syncthingWatching has the shortest watcher delay that its version allows.
func syncthingWatching(t *trial) *pair {
	delay := "0.01"
	if strings.HasPrefix(t.Machine("probe", lab.Offline()).Sh(`"$1" --version`, syncthingBinary), "syncthing v1.") {
		delay = "1"
	}
	return startSyncthing(t, fmt.Sprintf(`fsWatcherEnabled="true" fsWatcherDelayS=%q`, delay), syncthingTuning)
}

// syncthingTold has no watcher: the benchmark tells it what to scan, the moment it changes.
func syncthingTold(t *trial) *pair {
	p := startSyncthing(t, `fsWatcherEnabled="false"`, syncthingTuning)
	p.changed = func(names ...string) {
		_, err := askSyncthing(p.a, http.MethodPost, "db/scan?"+url.Values{"folder": {"bench"}, "sub": names}.Encode())
		t.Must(err)
	}
	return p
}

func startSyncthing(t *trial, attributes, elements string) *pair {
	p := &pair{trial: t, a: t.Machine("a"), b: t.Machine("b"), changed: func(...string) {}}
	p.whole = p.waitForSizes
	machines := []*lab.Machine{p.a, p.b}
	ids := []string{syncthingID(t, p.a), syncthingID(t, p.b)}
	for i, m := range machines {
		t.Must(os.MkdirAll(m.Path(".stfolder"), 0o755))
		config := fmt.Sprintf(syncthingConfig, m.Drawer, attributes, ids[i], ids[1-i], elements, machines[1-i].IP())
		t.Must(os.WriteFile(filepath.Join(m.Home, "syncthing/config.xml"), []byte(config), 0o600))
		// STMONITORED spares it the monitor process, which would count as its memory.
		p.pid = m.Start(`STMONITORED=yes STNOUPGRADE=1 exec "$1" serve --home syncthing --no-browser`, syncthingBinary).PID()
		t.Eventually("Syncthing to start", func() error {
			_, err := askSyncthing(m, http.MethodGet, "system/ping")
			return err
		})
	}
	t.Until("the Syncthings to connect", func() bool {
		connections, _ := askSyncthing(p.a, http.MethodGet, "system/connections")
		return strings.Contains(connections, `"connected": true`)
	})
	return p
}

func syncthingID(t *trial, m *lab.Machine) string {
	var generated struct {
		Device struct {
			ID string `xml:"id,attr"`
		} `xml:"device"`
	}
	t.Must(xml.Unmarshal([]byte(m.Sh(`"$1" generate --home syncthing >&2; cat syncthing/config.xml`, syncthingBinary)), &generated))
	return generated.Device.ID
}

func askSyncthing(m *lab.Machine, method, path string) (string, error) {
	request, err := http.NewRequest(method, "http://127.0.0.1:8384/rest/"+path, nil)
	if err != nil {
		return "", err
	}
	request.Header.Set("X-API-Key", "bench")
	reply, err := (&http.Transport{DialContext: m.Dial, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if reply.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s: %s: %s", path, reply.Status, body)
	}
	return string(body), err
}

// waitForSizes serves a peer that moves each file into place only when it is whole.
func (p *pair) waitForSizes(name, source string) {
	p.Must(filepath.Walk(source, func(path string, want os.FileInfo, err error) error {
		if err == nil && want.Mode().IsRegular() {
			arrived := p.b.Path(name + strings.TrimPrefix(path, source))
			p.spin(arrived, func() bool {
				got, err := os.Lstat(arrived)
				return err == nil && got.Size() == want.Size()
			})
		}
		return err
	}))
}
