package depot

import (
	"encoding/json"
	"net/http"
	"strconv"

	"longdrawer/store/catalog"
	"longdrawer/store/id"
	"longdrawer/store/roster"
	"longdrawer/sync/swarm"
)

// listed is a blob in /manifest.
type listed struct {
	catalog.Offer
	Size     int64  `json:"size"`
	Seeder   string `json:"seeder"`
	Replaced bool   `json:"replaced,omitempty"`
}

func listedOf(b catalog.Blob) listed { return listed{b.Offer, b.Ref.Size, b.SeederName, b.Replaced} }

// meta is the answer to /blob/{sha}/meta.
type meta struct {
	listed
	Here     int64 `json:"here"`
	Complete bool  `json:"complete"`
}

type version struct {
	Version string `json:"version"`
}

type manifest struct {
	version
	Blobs []listed `json:"blobs"`
}

type health struct {
	Status  string `json:"status"`
	Machine string `json:"machine"`
}

type storage struct {
	Total   int64 `json:"total_bytes"`
	Free    int64 `json:"free_bytes"`
	MinFree int64 `json:"min_free_bytes"`
	Low     bool  `json:"low"`
}

// Routes are the depot's peer routes, by http.ServeMux pattern.
func (d *Depot) Routes() map[string]swarm.Handler {
	return map[string]swarm.Handler{
		"GET /blob/{sha}/meta": d.gated(d.serveMeta),
		"GET /manifest": d.gated(func(w http.ResponseWriter, r *http.Request) {
			m := d.manifest()
			w.Header().Set("ETag", strconv.Quote(m.Version))
			if r.Header.Get("If-None-Match") == strconv.Quote(m.Version) {
				w.WriteHeader(http.StatusNotModified)
				return
			}
			reply(w, m)
		}),
		"GET /manifest/version": d.gated(func(w http.ResponseWriter, _ *http.Request) { reply(w, d.manifest().version) }),
		"GET /health": func(_ id.Machine, w http.ResponseWriter, _ *http.Request) {
			reply(w, health{"ok", d.o.Roster().Name(d.o.Self)})
		},
		"GET /health/storage": func(_ id.Machine, w http.ResponseWriter, _ *http.Request) {
			space := d.o.Content.Space()
			reply(w, storage{space.Total, space.Free, space.MinFree, space.Low()})
		},
	}
}

func (d *Depot) gated(serve http.HandlerFunc) swarm.Handler {
	return func(from id.Machine, w http.ResponseWriter, r *http.Request) {
		if !d.o.Roster().Shares(roster.Blobs, d.o.Self, from) {
			http.Error(w, "gated out of blobs", http.StatusForbidden)
			return
		}
		serve(w, r)
	}
}

func (d *Depot) serveMeta(w http.ResponseWriter, r *http.Request) {
	h, err := id.ParseHash(r.PathValue("sha"))
	if err != nil {
		http.Error(w, "want a SHA-256 as 64 hex digits", http.StatusBadRequest)
		return
	}
	switch b, ok := d.o.Shelf.ByHash(h); {
	case ok:
		here := d.here(b)
		reply(w, meta{listedOf(b), here, here == b.Ref.Size})
	case d.o.Shelf.Withdrawn(h):
		http.Error(w, "revoked or expired", http.StatusGone)
	default:
		http.Error(w, "no such blob", http.StatusNotFound)
	}
}

// manifest lists the blobs. Its version is a digest of the list, so machines that list the same agree on it.
func (d *Depot) manifest() manifest {
	m := manifest{Blobs: []listed{}}
	for _, b := range d.o.Shelf.Blobs() {
		m.Blobs = append(m.Blobs, listedOf(b))
	}
	raw, _ := json.Marshal(m.Blobs) // the catalog holds only what it could encode
	m.Version = id.Sum(raw).String()[:32]
	return m
}

func reply[T any](w http.ResponseWriter, answer T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_ = json.NewEncoder(w).Encode(answer) // fails only if the caller has gone
}
