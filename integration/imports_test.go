// Package integration_test holds the rules that span the whole source tree. The
// scenarios are in the folders below.
package integration_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// mayImport lists the layers that each layer may use, besides itself.
var mayImport = map[string][]string{
	"cmd":       {"fs", "sync", "discovery", "store"},
	"fs":        {"store"},
	"sync":      {"store"},
	"discovery": {},
	"store":     {},
}

// basics are open to every layer: they know nothing of the drawer.
var basics = []string{"longdrawer/store/id", "longdrawer/store/bell", "longdrawer/store/durable", "longdrawer/store/usertext"}

// onlyImporter confines a library to one layer.
var onlyImporter = map[string]string{
	"github.com/hanwen/go-fuse":   "fs",
	"github.com/dgraph-io/badger": "store",
}

func TestImportsRunOneWay(t *testing.T) {
	for layer := range mayImport {
		files := importsUnder(t, layer)
		if len(files) == 0 {
			t.Errorf("found no code in %s", layer)
		}
		for file, imports := range files {
			for _, imported := range imports {
				if !allowed(layer, imported) {
					t.Errorf("%s must not import %s", file, imported)
				}
			}
		}
	}
}

func allowed(layer, imported string) bool {
	if ours, ok := strings.CutPrefix(imported, "longdrawer/"); ok {
		target, _, _ := strings.Cut(ours, "/")
		return target == layer || slices.Contains(mayImport[layer], target) || slices.Contains(basics, imported)
	}
	for library, owner := range onlyImporter {
		if strings.HasPrefix(imported, library) {
			return layer == owner
		}
	}
	if imported == "net" || imported == "net/http" {
		return layer != "fs"
	}
	return imported != "C"
}

// importsUnder maps each file of the product in a layer to what it imports.
func importsUnder(t *testing.T, layer string) map[string][]string {
	imports := map[string][]string{}
	err := fs.WalkDir(os.DirFS(".."), layer, func(name string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path.Join("..", name), nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imported, err := strconv.Unquote(spec.Path.Value)
			if err != nil {
				return err
			}
			imports[name] = append(imports[name], imported)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return imports
}
