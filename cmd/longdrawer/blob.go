package main

import (
	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

const refHelp = "REF is a blob's name, its SHA-256, or the first six or more digits of that."

func (a *app) blobCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "blob",
		Short: "Share large files that are fetched only when read",
		Long:  "Blobs are large files that never change. Every machine lists them in its blob folder, and a read fetches just the parts that it needs.",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(a.blobAddCommand(), a.blobListCommand(), a.blobPinCommand(), a.blobUnpinCommand(), a.blobRevokeCommand())
	return cmd
}

func (a *app) blobPinCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "pin REF",
		Short: "Fetch a blob whole and keep it here, past its expiry too",
		Long:  "Pin fetches a blob whole, for use offline, and returns when it is here and verified. If interrupted, the download goes on.\n\n" + refHelp,
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			pinned, err := ask(cmd, a, daemon.PinBlob, args[0])
			switch {
			case err != nil:
			case pinned.Complete:
				notef("Pinned %s: all of it is here.", args[0])
			default:
				notef("Pinned %s. To fetch it: longdrawer mount", args[0])
			}
			return err
		},
	}
}

func (a *app) blobUnpinCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "unpin REF",
		Short: "Let a pinned blob be evicted again",
		Long:  "Unpin returns a blob to the cache, unless this machine added it or is one of its targets.\n\n" + refHelp,
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			_, err := ask(cmd, a, daemon.UnpinBlob, args[0])
			return err
		},
	}
}

func (a *app) blobRevokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke REF",
		Short: "Withdraw a blob and evict it from every machine",
		Long:  "Revoke removes a blob from every machine, pinned copies included. Only the machine that added it, or the fleet's founder, can.\n\n" + refHelp,
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			revoked, err := ask(cmd, a, daemon.RevokeBlob, args[0])
			if err != nil {
				return err
			}
			notef("Revoked %s.", revoked.Hash)
			for _, seeder := range revoked.StillOfferedBy {
				notef("%s added the same bytes, and its copy stays. There, or on the founder: longdrawer blob revoke %s",
					seeder, revoked.Hash.Short())
			}
			return nil
		},
	}
}
