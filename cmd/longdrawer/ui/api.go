package ui

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/bell"
	"longdrawer/store/usertext"
)

const (
	pageRows = 200 // in any one listing

	changePause = 300 * time.Millisecond // the page redraws no more often
	tickPause   = 2 * time.Second        // transfers and ages move without a change
)

func api(s Source) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /api/status", answer(func(*http.Request) (overview, error) { return overviewOf(s.Report()), nil }))
	mux.Handle("GET /api/files", answer(func(r *http.Request) (Matrix, error) {
		return s.Files(r.Context(), Query{
			Folder: r.FormValue("path"), After: r.FormValue("after"), Search: r.FormValue("q"), Limit: pageRows,
			NoHistory: r.FormValue("quick") != "",
		})
	}))
	mux.Handle("GET /api/conflicts", answer(func(r *http.Request) ([]Conflict, error) { return s.Conflicts(r.Context(), pageRows) }))
	mux.Handle("GET /api/history", answer(func(r *http.Request) ([]Event, error) {
		return s.History(r.Context(), r.FormValue("path"), pageRows)
	}))
	mux.Handle("GET /api/trash", answer(func(r *http.Request) ([]Event, error) { return s.Trash(r.Context(), pageRows) }))
	mux.Handle("GET /api/blobs", answer(func(r *http.Request) ([]Blob, error) { return s.Blobs(r.Context(), pageRows) }))
	mux.Handle("POST /api/restore", answer(func(r *http.Request) (bool, error) {
		query := r.URL.Query()
		return true, s.Restore(r.Context(), query.Get("path"), query.Get("version"))
	}))
	mux.HandleFunc("GET /api/changes", func(w http.ResponseWriter, r *http.Request) { streamChanges(w, r, s) })
	return mux
}

func answer[T any](get func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		value, err := get(r)
		if err != nil {
			http.Error(w, usertext.Safe(err.Error()), http.StatusUnprocessableEntity)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(value) // the page has gone
	}
}

// overview is the report with the terminal's wording beside it, so that the two never differ.
type overview struct {
	status.Report
	MachineWords  [][]string `json:"machine_words"`
	TransferWords [][]string `json:"transfer_words"`
}

func overviewOf(r status.Report) overview {
	r.FillLists()
	if home, err := os.UserHomeDir(); err == nil && strings.HasPrefix(r.Drawer, home+"/") {
		r.Drawer = "~" + r.Drawer[len(home):]
	}
	o := overview{Report: r}
	for _, m := range r.Machines {
		o.MachineWords = append(o.MachineWords, m.Columns(r.Time))
	}
	for _, t := range r.Transfers {
		t.Name = usertext.Safe(t.Name)
		o.TransferWords = append(o.TransferWords, t.Columns())
	}
	for i, w := range r.Warnings {
		o.Warnings[i].Text, o.Warnings[i].Remedy = usertext.Safe(w.Text), usertext.Safe(w.Remedy)
	}
	return o
}

// streamChanges sends server-sent events: "change" when the lists may differ, and "tick" when only time has passed.
func streamChanges(w http.ResponseWriter, r *http.Request, s Source) {
	w.Header().Set("Content-Type", "text/event-stream")
	stream := http.NewResponseController(w)
	event, await := "change", s.AwaitChange()
	for {
		_ = stream.SetWriteDeadline(time.Now().Add(stallLimit))
		if _, err := fmt.Fprintf(w, "retry: 1000\ndata: %s\n\n", event); err != nil || stream.Flush() != nil {
			return
		}
		if !bell.Pause(r.Context(), changePause) {
			return
		}
		tick, cancel := context.WithTimeout(r.Context(), tickPause)
		if await(tick); tick.Err() == nil {
			event, await = "change", s.AwaitChange()
		} else {
			event = "tick"
		}
		cancel()
	}
}
