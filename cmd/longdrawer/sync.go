package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/bell"
	"longdrawer/sync/rendezvous"
)

func (a *app) syncCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sync TARGET",
		Short: "Exchange changes both ways with a folder, an S3 bucket or another member",
		Long: "Exchange changes both ways with TARGET, mounted or not: an existing folder (a USB stick, a share, a folder that\n" +
			"another tool syncs), s3://bucket/prefix, or https://host[:port] for another member. A folder or bucket gets only\n" +
			"encrypted data. A bucket takes the usual AWS variables and profile files, and AWS_ENDPOINT_URL.",
		Example: "  longdrawer sync /media/stick\n  longdrawer sync s3://backups/drawer --watch",
		Args:    cobra.ExactArgs(1),
	}
	watch := cmd.Flags().Bool("watch", false, "keep syncing until interrupted")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		at, err := parseTarget(args[0])
		if err != nil {
			return err
		}
		show := printSummary
		if *asJSON {
			show = printJSON[rendezvous.Summary]
		}
		out, err := ask(cmd, a, daemon.Sync, daemon.SyncRequest{At: at})
		if err != nil {
			return err
		}
		if err := show(out.Summary); err != nil || !*watch {
			return err
		}
		return a.keepSyncing(cmd, args[0], at, out.Mounted, show)
	}
	return cmd
}

func parseTarget(text string) (rendezvous.Location, error) {
	at, err := rendezvous.ParseLocation(text)
	if errors.Is(err, rendezvous.ErrLocation) {
		return at, usageError{err}
	}
	return at, err
}

// keepSyncing makes one call for each pass, so it outlasts a remount, and holds no lock between passes while unmounted.
// It tells only of passes that moved something, and of each new error.
func (a *app) keepSyncing(cmd *cobra.Command, typed string, at rendezvous.Location, mounted bool, show func(rendezvous.Summary) error) error {
	ctx, lastError := cmd.Context(), ""
	for {
		if !mounted {
			bell.Pause(ctx, at.Pause())
		}
		if renewed, err := rendezvous.ParseLocation(typed); err == nil {
			at = renewed // credentials expire
		}
		out, err := ask(cmd, a, daemon.Sync, daemon.SyncRequest{At: at, Next: true})
		mounted = err == nil && out.Mounted
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil:
			if err.Error() != lastError {
				notef("%v (still watching)", err)
			}
			lastError = err.Error()
		case lastError != "" || out.Sent.Bytes+out.Received.Bytes+out.Removed > 0:
			if lastError, err = "", show(out.Summary); err != nil {
				return err
			}
		}
	}
}

func printSummary(s rendezvous.Summary) error {
	line := fmt.Sprintf("received %s, sent %s", describeFlow(s.Received), describeFlow(s.Sent))
	if s.Removed > 0 {
		line += ", freed " + bytesText(s.Removed) + " there"
	}
	printf("%s: %s", s.Target, line)
	for _, note := range s.Notes {
		notef("Note: %s.", note)
	}
	return nil
}

func describeFlow(f rendezvous.Flow) string {
	if f == (rendezvous.Flow{}) {
		return "nothing"
	}
	return fmt.Sprintf("%s (%s)", status.Count(f.Changes, "change"), bytesText(f.Bytes))
}
