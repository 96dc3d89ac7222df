// Package rendezvous_test syncs real daemons that cannot reach each other, and recovers from the loss of them all.
package rendezvous_test

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"longdrawer/integration/lab"
)

// apart returns two machines that were paired and have not met since. Only a is mounted.
func apart(l *lab.Lab) (a, b *lab.Machine) {
	a, b = l.Machine("a").Mount(), l.Machine("b")
	b.Join(a)
	l.Cut(a, b)
	return a, b
}

func folder(l *lab.Lab, name string) string {
	dir := filepath.Join(l.Dir, name)
	l.Must(os.Mkdir(dir, 0o777))
	return dir
}

// serveS3 starts a service inside the scenario, with one bucket, "drawer", and one access key, "good".
func serveS3(l *lab.Lab) (endpoint string) {
	backend := s3mem.New()
	l.Must(backend.CreateBucket("drawer"))
	s3 := gofakes3.New(backend).Server()
	listener, err := net.Listen("tcp", l.Gateway(1)+":0")
	l.Must(err)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.Header.Get("Authorization"), "Credential=good/") {
			s3.ServeHTTP(w, r)
			return
		}
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprint(w, "<Error><Code>InvalidAccessKeyId</Code></Error>")
	})}
	go func() { _ = server.Serve(listener) }()
	l.Cleanup(func() { server.Close() })
	return "http://" + listener.Addr().String()
}

func awsEnv(endpoint, key string) []string {
	return []string{"AWS_ENDPOINT_URL=" + endpoint, "AWS_ACCESS_KEY_ID=" + key, "AWS_SECRET_ACCESS_KEY=secret"}
}

func fill(l *lab.Lab, m *lab.Machine) {
	m.Sh(`cd "$1"; mkdir -p d/empty; echo one >d/one; ln -s one d/link; printf '#!/bin/sh' >run; chmod 755 run; touch -d 2001-02-03 run`, m.Drawer)
	l.WriteRandom(m.Path("d/large"), 1, 5<<20)
}
