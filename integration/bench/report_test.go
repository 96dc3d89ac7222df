//go:build bench

package bench_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// row is all the samples of one piece of work.
type row struct {
	work    string
	unit    unit
	who     []string // in the order measured
	samples map[string][]float64
}

func readRows(results io.Reader) ([]*row, error) {
	var rows []*row
	for decoder := json.NewDecoder(results); decoder.More(); {
		var s sample
		if err := decoder.Decode(&s); err != nil {
			return nil, err
		}
		i := slices.IndexFunc(rows, func(r *row) bool { return r.work == s.Work })
		if i < 0 {
			i, rows = len(rows), append(rows, &row{work: s.Work, unit: s.Unit, samples: map[string][]float64{}})
		}
		if rows[i].samples[s.Who] == nil {
			rows[i].who = append(rows[i].who, s.Who)
		}
		rows[i].samples[s.Who] = append(rows[i].samples[s.Who], s.Value)
	}
	return rows, nil
}

func (r *row) median(who string) float64 {
	sorted := slices.Sorted(slices.Values(r.samples[who]))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (r *row) figure(who string) string {
	if r.samples[who] == nil {
		return ""
	}
	switch value := r.median(who); r.unit {
	case inSeconds:
		rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.3g", value), 64)
		return time.Duration(rounded*1e9 + 0.5).String()
	case inBytes:
		return humanize.IBytes(uint64(value))
	default:
		return humanize.FtoaWithDigits(value, 2) + string(r.unit)
	}
}

func (r *row) ratio(who, to string) string {
	if r.samples[who] == nil || r.samples[to] == nil || r.median(to) == 0 {
		return ""
	}
	return fmt.Sprintf("%.2f×", r.median(who)/r.median(to))
}

func (r *row) besidePeers() []string {
	var peers, floors []string
	best := ""
	for _, who := range r.who {
		switch who {
		case longdrawer:
		case bareDisk, bareFUSE:
			floors = append(floors, who+" "+r.figure(who))
		default:
			peers = append(peers, who+" "+r.figure(who))
			if best == "" || r.median(who) < r.median(best) {
				best = who
			}
		}
	}
	return []string{r.work, r.figure(longdrawer), strings.Join(peers, "; "), r.ratio(best, longdrawer), strings.Join(floors, "; ")}
}

func report(w io.Writer, results io.Reader) error {
	rows, err := readRows(results)
	if err != nil {
		return err
	}
	race := [][]string{{"Work", longdrawer, "Peers", "Best peer ÷ Longdrawer", "Floor"}}
	growth := [][]string{{"Work", "Small", "Large", "Large ÷ small"}}
	for _, r := range rows {
		if r.who[0] == small || r.who[0] == large {
			growth = append(growth, []string{r.work, r.figure(small), r.figure(large), r.ratio(large, small)})
		} else {
			race = append(race, r.besidePeers())
		}
	}
	printTable(w, race)
	printTable(w, growth)
	fmt.Fprintf(w, "\nMedians, on %d cores, with BENCH_RUNS=%d and BENCH_SHRINK=%d. %s.\n", runtime.NumCPU(), runs, shrink, versions())
	return nil
}

func printTable(w io.Writer, lines [][]string) {
	if len(lines) == 1 {
		return
	}
	fmt.Fprintf(w, "\n| %s |\n%s|\n", strings.Join(lines[0], " | "), strings.Repeat("|---", len(lines[0])))
	for _, cells := range lines[1:] {
		fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | "))
	}
}

func versions() string {
	number := regexp.MustCompile(`\d+\.\d+[\d.]*\b`)
	all := []string{runtime.Version()}
	for _, tool := range [][2]string{
		{"Linux", "uname"}, {"Syncthing", syncthingBinary}, {"gocryptfs", "gocryptfs"}, {"rclone", "rclone"}, {"aria2", "aria2c"},
	} {
		flag := "--version"
		if tool[1] == "uname" {
			flag = "-r"
		}
		out, _ := exec.Command(tool[1], flag).Output() // a missing peer has failed its own rows
		all = append(all, tool[0]+" "+cmp.Or(string(number.Find(out)), "missing"))
	}
	return strings.Join(all, ", ")
}
