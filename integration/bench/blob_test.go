//go:build bench

package bench_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

// remote is a large file on one machine, which a contender shows on another.
type remote struct {
	*trial
	reader       *lab.Machine
	source, path string
	sum          string
}

func newRemote(t *trial, holder, reader *lab.Machine, folder string) remote {
	r := remote{trial: t, reader: reader, source: filepath.Join(holder.Home, "big"), path: filepath.Join(folder, "big")}
	r.sum = t.WriteRandom(r.source, 1, gib)
	return r
}

func longdrawerRemote(t *trial) remote {
	p := longdrawerPair(t)
	r := newRemote(t, p.a, p.b, filepath.Join(p.b.Blobs, "by-name"))
	p.a.Run("blob", "add", r.source)
	return r
}

// rcloneRemote uses plain HTTP and no cache, which is rclone at its fastest.
func rcloneRemote(t *trial, flags string) remote {
	a, b := t.Machine("a"), t.Machine("b")
	r := newRemote(t, a, b, b.Blobs)
	a.Start(`exec rclone serve http --addr :8080 .`)
	t.Eventually("rclone to serve", func() error { return b.TrySh(`rclone lsf --http-url "http://$1:8080" :http:`, a.IP()).Err() })
	b.Start(`mkdir "$2"; exec rclone mount --read-only `+flags+` --http-url "http://$1:8080" :http: "$2"`, a.IP(), b.Blobs)
	return r
}

func eachRemote(t *testing.T, tuning string, scenario func(remote)) {
	whenListed := func(r remote) {
		r.Until("the file to be listed", func() bool { return lab.Exists(r.path) })
		r.settle()
		scenario(r)
	}
	contest(t, longdrawer, func(t *trial) { whenListed(longdrawerRemote(t)) })
	contest(t, "rclone default", func(t *trial) { whenListed(rcloneRemote(t, "")) })
	contest(t, "rclone tuned", func(t *trial) { whenListed(rcloneRemote(t, tuning)) })
}

func (t *trial) peek(path string, offset int64) []byte {
	file, err := os.Open(path)
	t.Must(err)
	defer file.Close()
	page := make([]byte, 4096)
	_, err = file.ReadAt(page, offset)
	t.Must(err)
	return page
}

func TestBenchBlobPeek(t *testing.T) {
	eachRemote(t, "--buffer-size 0 --vfs-read-chunk-size 128k", func(r remote) {
		places := int64(7 * runs)
		for i := range places {
			offset := gib * (i + 1) / (places + 1) &^ 4095
			before := r.reader.Received()
			var page []byte
			r.time("4 KiB from the middle of a remote 1 GiB blob", func() { page = r.peek(r.path, offset) })
			time.Sleep(200 * time.Millisecond) // read-ahead counts too
			r.record("4 KiB from a remote blob: traffic", inBytes, float64(r.reader.Received()-before))
			if !bytes.Equal(page, r.peek(r.source, offset)) {
				r.Fatalf("wrong bytes at %d", offset)
			}
		}
	})
}

func TestBenchBlobStream(t *testing.T) {
	const work = "stream that blob whole"
	for range runs {
		durableCopies(t, work, "cached")
		eachRemote(t, "--buffer-size 64M --vfs-read-chunk-size 0 --max-read-ahead 1M", func(r remote) {
			r.time(work, func() { r.reader.Sh(`dd if="$1" of=/dev/null bs=1M`, r.path) })
			r.WantSum(r.path, r.sum)
		})
	}
}
