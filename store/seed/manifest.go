package seed

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"longdrawer/store/catalog"
	"longdrawer/store/usertext"
)

// Manifest is what a FILE.swarm says about FILE.
type Manifest struct {
	Name    string
	Targets []string
	Retain  time.Duration
	Durable bool
}

// parseManifest reads the manifest in a file of that name. Errors begin with the name and, where there is one, the line.
func parseManifest(file string, raw []byte, parseRetain func(string) (time.Duration, error)) (Manifest, error) {
	m := Manifest{Name: strings.TrimSuffix(file, suffix), Retain: catalog.DefaultRetention}
	text, err := usertext.Decode(file, raw)
	if err != nil {
		return m, err
	}
	pairs, err := mapping(text)
	if err != nil {
		return m, fmt.Errorf("%s: %w", file, err)
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(pairs, 2) {
		key := strings.ToLower(pair[0].Value)
		err := m.set(key, pair[1], parseRetain)
		if seen[key] {
			err = errors.New("given twice")
		}
		if seen[key] = true; err != nil {
			return m, fmt.Errorf("%s:%d: %.40s: %w", file, pair[0].Line, key, err)
		}
	}
	if err := (catalog.Offer{Name: m.Name}).Check(); err != nil {
		return m, fmt.Errorf("%s: %w", file, err)
	}
	return m, nil
}

// mapping returns the keys and values of a YAML document, in turns. An empty document has none.
func mapping(text string) ([]*yaml.Node, error) {
	if before, _, found := strings.Cut(text, ":\u00a0"); found {
		return nil, fmt.Errorf("line %d: a no-break space follows the colon; type an ordinary one", 1+strings.Count(before, "\n"))
	}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var doc, second yaml.Node
	switch err := decoder.Decode(&doc); {
	case errors.Is(err, io.EOF):
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("%w (indent with spaces, remove any ``` line, and quote a target that begins with *)", err)
	case doc.Content[0].Tag == "!!null":
		return nil, nil
	case doc.Content[0].Kind != yaml.MappingNode:
		return nil, fmt.Errorf("line %d: want lines such as \"name: app.tar\"", doc.Content[0].Line)
	}
	if err := decoder.Decode(&second); !errors.Is(err, io.EOF) && (err != nil || second.Content[0].Tag != "!!null") {
		return nil, errors.New("more than one YAML document; a manifest describes one file")
	}
	return doc.Content[0].Content, nil
}

func (m *Manifest) set(key string, value *yaml.Node, parseRetain func(string) (time.Duration, error)) (err error) {
	switch {
	case !slices.Contains([]string{"name", "targets", "retain", "durable"}, key):
		return errors.New("unknown key; the keys are name, targets, retain and durable")
	case value.Tag == "!!null":
		return nil
	case key == "targets":
		return m.setTargets(value)
	case value.Kind != yaml.ScalarNode:
		return errors.New("want a single value")
	case key == "name":
		m.Name = value.Value
		return catalog.Offer{Name: m.Name}.Check()
	case key == "durable":
		if value.Decode(&m.Durable) != nil {
			return fmt.Errorf("%.40q is neither true nor false", value.Value)
		}
		return nil
	}
	if m.Retain, err = parseRetain(value.Value); err == nil && m.Retain <= 0 {
		return errors.New("the blob would expire at once; give a time such as 12h, or forever")
	}
	return err
}

func (m *Manifest) setTargets(value *yaml.Node) error {
	items := []*yaml.Node{value}
	if value.Kind == yaml.SequenceNode {
		items = value.Content
	}
	for _, item := range items {
		if item.Kind != yaml.ScalarNode {
			return errors.New(`want a list of globs, such as ["web-*", "arch=arm64"]`)
		}
		m.Targets = append(m.Targets, item.Value)
	}
	return catalog.Offer{Name: "-", Targets: m.Targets}.Check()
}
