package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/store/usertext"
	"longdrawer/sync/trust"
)

func (a *app) joinCommand() *cobra.Command {
	var from string
	cmd := &cobra.Command{
		Use:   "join TOKEN | --from TARGET",
		Short: "Join the fleet of the machine that printed the token; files already here are kept",
		Long: "Join the fleet of the machine that printed the token, whether this one is mounted or not. Files already in\n" +
			"this machine's drawer are kept, and go to the others. With - for TOKEN it is read from standard input,\n" +
			"which keeps it out of the process list.\n\n" +
			"With --from, no other machine is needed: the recovery key is read from standard input, and the whole drawer\n" +
			"comes back from a folder or bucket that the fleet synced with.",
		Example: "  longdrawer join ld1...\n  ssh laptop longdrawer invite | longdrawer join -\n  longdrawer join --from /media/stick <recovery-key.txt",
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("from") {
				return a.joinFrom(cmd, from, args)
			}
			return a.joinByToken(cmd, args)
		},
	}
	cmd.Flags().StringVar(&from, "from", "", "recover from `TARGET`, a folder or s3://bucket/prefix")
	return cmd
}

func (a *app) joinByToken(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return usageError{errors.New("join needs a token; make one on a machine of the fleet with: longdrawer invite")}
	}
	text, err := readToken(cmd.Context(), args)
	if err != nil {
		return err
	}
	if _, err := trust.ParseToken(text); err != nil {
		return fmt.Errorf("%w; copy the whole of it again, or make a new one on the other machine with: longdrawer invite", err)
	}
	joined, err := ask(cmd, a, daemon.Join, text)
	if err != nil {
		return err
	}
	notef("Joined the fleet of %s as %s. It has %d machines.", joined.Inviter, joined.Name, joined.Machines)
	if joined.Mounted {
		notef("Files are on their way. To wait for them all: longdrawer wait")
	} else {
		notef("To get the files: longdrawer mount")
	}
	return nil
}

// readToken joins the words, since a token that was wrapped on its way arrives as several.
func readToken(ctx context.Context, args []string) (string, error) {
	if text := strings.Join(args, ""); text != "-" {
		return text, nil
	}
	raw, err := interruptibly(ctx, readStdin)
	if err != nil {
		return "", err
	}
	return usertext.Decode("standard input", raw)
}

func (a *app) joinFrom(cmd *cobra.Command, target string, args []string) error {
	if len(args) > 0 {
		return usageError{errors.New("join --from takes no token; it reads the recovery key from standard input")}
	}
	at, err := parseTarget(target)
	if err != nil {
		return err
	}
	key, err := readRecoveryKey(cmd)
	if err != nil {
		return err
	}
	out, err := ask(cmd, a, daemon.Recover, daemon.RecoverRequest{At: at, Key: key})
	if err != nil {
		return err
	}
	notef("Joined the fleet as %s, with the founder's rights.", out.Name)
	if len(out.Others) > 0 {
		notef("Its other machines: %s. For each that is lost: longdrawer expel MACHINE", strings.Join(out.Others, ", "))
	}
	if !out.Mounted {
		notef("To see the files: longdrawer mount")
	}
	return printSummary(out.Summary)
}
