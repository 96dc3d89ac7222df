package lab

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// Spread follows the chunks of one blob, of up to 512 MiB, through a fleet.
type Spread struct {
	lab    *Lab
	blob   id.Hash
	unseen []id.Hash
}

// Spread cuts a file as a daemon would, to learn its chunks.
func (l *Lab) Spread(path string) *Spread {
	l.Helper()
	dir, err := os.MkdirTemp(l.Dir, "spread")
	l.Must(err)
	store, err := content.Open(kv.Memory(), dir, content.Options{})
	l.Must(err)
	defer store.Close()
	file, err := os.Open(path)
	l.Must(err)
	defer file.Close()
	ref, sum, err := store.Import(l.Context(), file)
	l.Must(err)
	s := &Spread{lab: l, blob: sum}
	l.Must(store.Walk(ref, func(c content.Chunk) error {
		s.unseen = append(s.unseen, c.Hash)
		return nil
	}))
	return s
}

// HeldAmong reports whether two or more machines have every chunk between them. Each is asked by the next, over the
// peer protocol.
func (s *Spread) HeldAmong(machines ...*Machine) bool {
	for i := 0; i < len(machines) && len(s.unseen) > 0; i++ {
		for _, held := range slices.Backward(s.ask(machines[(i+1)%len(machines)], machines[i])) {
			s.unseen = slices.Delete(s.unseen, held, held+1)
		}
	}
	return len(s.unseen) == 0
}

// ask returns the positions of the unseen chunks that m holds, or none if it does not answer.
func (s *Spread) ask(asker, m *Machine) (held []int) {
	pem := filepath.Join(asker.State, "client.pem")
	cert, err := tls.LoadX509KeyPair(pem, pem)
	s.lab.Must(err)
	var body bytes.Buffer
	for _, h := range s.unseen {
		body.Write(h[:])
	}
	req, err := http.NewRequestWithContext(s.lab.Context(), http.MethodPost, "https://"+m.IP()+":1531/chunks/"+s.blob.String()+"/watch?once", &body)
	s.lab.Must(err)
	transport := &http.Transport{
		DialContext: asker.Dial, DisableKeepAlives: true,
		TLSClientConfig: &tls.Config{Certificates: []tls.Certificate{cert}, InsecureSkipVerify: true},
	}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return nil
	}
	defer resp.Body.Close()
	news, err := io.ReadAll(resp.Body)
	for at := 2; err == nil && resp.StatusCode == http.StatusOK && at+2 <= len(news); at += 2 {
		held = append(held, int(binary.BigEndian.Uint16(news[at:])&0x7fff))
	}
	return held
}
