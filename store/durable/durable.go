// Package durable writes small files so that they survive a power cut.
package durable

import (
	"errors"
	"os"
	"path/filepath"

	"longdrawer/store/volume"
)

// WriteFile replaces a file whole, so that a power cut leaves the old or the new. Only its owner can read it.
func WriteFile(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".tmp")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	return volume.Sync(filepath.Dir(path))
}
