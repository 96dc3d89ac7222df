package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/store/catalog"
	"longdrawer/store/usertext"
)

func (a *app) blobAddCommand() *cobra.Command {
	var offer catalog.Offer
	retain := durationFlag(catalog.DefaultRetention)
	cmd := &cobra.Command{
		Use:   "add FILE",
		Short: "Offer a file to the fleet, and print its SHA-256",
		Long: "Add copies FILE into the store and lists it on every machine. Machines that match a target fetch it whole, " +
			"from each other; the rest fetch only what they read.",
		Example: "  longdrawer blob add disk.img\n  longdrawer blob add app.tar --target 'web-*' --target arch=arm64 --retain 30d",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			offer.Name = cmp.Or(offer.Name, filepath.Base(args[0]))
			if retain <= 0 {
				return usageError{errors.New("with --retain 0 the blob would expire at once; give a time such as 12h, or forever")}
			}
			added, err := a.addBlob(cmd, args[0], daemon.NewBlob{Offer: offer, Retain: time.Duration(retain)})
			if err != nil {
				return err
			}
			printf("%s", added.Hash)
			notef("Added %s (%s); expires %s.", added.Name, bytesText(added.Ref.Size), expiry(added.Expires))
			for _, target := range added.Unmatched {
				notef("No machine's name matches the target %s yet. To see the names: longdrawer peers", usertext.ShellQuote(target))
			}
			if added.NeedsRendezvous {
				notef("No rendezvous is configured. To store it in one: longdrawer sync TARGET")
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&offer.Name, "name", "", "its `NAME` under by-name (default: the file's)")
	flags.StringArrayVar(&offer.Targets, "target", nil, "machines whose name, os= or arch= matches this `GLOB` fetch it whole; repeatable")
	flags.Var(&retain, "retain", "keep it for this `TIME`, such as 12h, 30d or forever")
	flags.BoolVar(&offer.Durable, "durable", false, "also store it in the rendezvous, for when no machine has it")
	return cmd
}

// addBlob reads the file here and feeds it to the daemon through a FIFO. The daemon cannot open it itself: it may lie on
// one of the daemon's own mounts, or be readable only by this process.
func (a *app) addBlob(cmd *cobra.Command, path string, blob daemon.NewBlob) (added daemon.AddedBlob, err error) {
	file, info, err := openBlobFile(path)
	if err != nil {
		return added, err
	}
	defer file.Close()
	if err := blob.Check(); err != nil {
		return added, usageError{err}
	}
	if blob.Size, err = file.Seek(0, io.SeekEnd); err != nil { // the size of a block device too
		return added, err
	}
	if err := a.state.Check(); err != nil {
		return added, err
	}
	blob.Describe(info)
	blob.Pipe = a.state.Path("blob-" + rand.Text() + ".fifo")
	pipe, err := makePipe(blob.Pipe)
	if err != nil {
		return added, err
	}
	defer os.Remove(blob.Pipe)
	defer pipe.Close()

	ctx, cancel := context.WithCancelCause(cmd.Context())
	defer cancel(nil)
	go func() {
		if err := feed(pipe, file, info, blob.Size); err != nil {
			cancel(err)
		}
	}()
	cmd.SetContext(ctx)
	if added, err = ask(cmd, a, daemon.AddBlob, blob); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return added, err
}

func openBlobFile(path string) (*os.File, fs.FileInfo, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, nil, err
	case info.IsDir():
		return nil, nil, fmt.Errorf("%s is a folder, and a blob is one file; pack it first: tar -cf blob.tar %s", path, usertext.ShellQuote(path))
	case !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeDevice:
		return nil, nil, fmt.Errorf("%s is neither a file nor a block device; save it to a file, and add that", path)
	}
	file, err := os.Open(path)
	return file, info, err
}

// feed holds back the last byte until it knows that the file stood still, so that a torn copy is never offered.
func feed(pipe io.Writer, file *os.File, before fs.FileInfo, size int64) error {
	changed := fmt.Errorf("%s changed while it was being read, so nothing was added; try again when it is finished", file.Name())
	buf := make([]byte, 1<<20)
	for off := int64(0); off < size; {
		n, err := file.ReadAt(buf[:min(int64(len(buf)), size-off)], off)
		if errors.Is(err, io.EOF) {
			return changed
		} else if err != nil {
			return err
		}
		if off += int64(n); off == size {
			if after, err := file.Stat(); err != nil || after.Size() != before.Size() || !after.ModTime().Equal(before.ModTime()) {
				return cmp.Or(err, changed)
			}
		}
		if _, err := pipe.Write(buf[:n]); err != nil {
			return err
		}
	}
	return nil
}
