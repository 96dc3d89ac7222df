//go:build soak

package tree_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestSoakSimulation runs 100,000 histories, in parts that can be given to separate processes.
func TestSoakSimulation(t *testing.T) {
	for part := range 10 {
		t.Run(fmt.Sprint("part", part), func(t *testing.T) { simulate(t, part*100, 100) })
	}
}

// TestSoakSimulationCatchesBrokenRules builds the tree with one rule broken, and expects the simulation to fail.
func TestSoakSimulationCatchesBrokenRules(t *testing.T) {
	for name, fault := range map[string]struct{ file, right, wrong string }{
		"a replaced version that comes late returns": {"model.go", "t.fates.put(p, &fate{Gone: true})", ""},
		"a move may make a cycle":                    {"dirs.go", "if !d.within(r.value.To.Dir, r.key.Dir) {", "if true {"},
		"the later edit wins with no conflict copy":  {"wants.go", "return w.dirs == nil && w.file.sameBytes(f.File)", "return w.dirs == nil"},
		"a removed directory hides new files":        {"dirs.go", "(d.stands() || d.Live > 0)", "d.stands()"},
	} {
		t.Run(name, func(t *testing.T) {
			source, err := os.ReadFile(fault.file)
			if err != nil || strings.Count(string(source), fault.right) != 1 {
				t.Fatalf("%s does not have the rule once (%v)", fault.file, err)
			}
			original, _ := filepath.Abs(fault.file)
			broken, overlay := filepath.Join(t.TempDir(), fault.file), filepath.Join(t.TempDir(), "overlay.json")
			replace, _ := json.Marshal(map[string]map[string]string{"Replace": {original: broken}})
			for file, data := range map[string]string{broken: strings.Replace(string(source), fault.right, fault.wrong, 1), overlay: string(replace)} {
				if err := os.WriteFile(file, []byte(data), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			out, _ := exec.CommandContext(t.Context(), "go", "test", "-overlay", overlay, "-run", "^TestSimulation$", ".",
				"-rapid.checks=1000", "-rapid.nofailfile", "-rapid.shrinktime=1s").CombinedOutput()
			_, verdict, found := strings.Cut(string(out), "[rapid] failed after ")
			if !found {
				t.Fatalf("the simulation did not notice:\n%.2000s", out)
			}
			t.Logf("caught after %.100s", strings.SplitN(verdict, "\n", 2)[0])
		})
	}
}
