package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/config"
	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/sync/trust"
)

func (a *app) inviteCommand() *cobra.Command {
	var in daemon.Invitation
	expires := durationFlag(time.Hour)
	cmd := &cobra.Command{
		Use:   "invite",
		Short: "Print a token with which another machine can join",
		Long: "Print a token with which another machine can join. Whoever has the token gets the whole drawer, so pass it\n" +
			"as you would a password. This machine must be mounted, and within reach, when the token is used.",
		Example: "  longdrawer invite\n  longdrawer invite --uses 50 --expires 7d",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if in.Lifetime = time.Duration(expires); in.Lifetime <= 0 {
				return usageError{errors.New("--expires needs a length of time, such as 10m or 7d")}
			}
			if in.Uses < 1 || in.Uses > trust.MaxUses {
				return usageError{fmt.Errorf("--uses must be from 1 to %d", trust.MaxUses)}
			}
			token, err := ask(cmd, a, daemon.Invite, in)
			if err != nil {
				return err
			}
			printf("%s", token)
			notef("%s On the other machine, type:", describeInvitation(in))
			notef("  longdrawer join %s", token)
			return nil
		},
	}
	cmd.Flags().IntVar(&in.Uses, "uses", 1, "how many machines the token admits")
	cmd.Flags().Var(&expires, "expires", "how long the token lasts, such as 10m, 7d or forever")
	cmd.Flags().StringSliceVar(&in.Addresses, "address", nil, "a `HOST[:PORT]` at which the other machine reaches this one, if that is not one of its own addresses")
	return cmd
}

func describeInvitation(in daemon.Invitation) string {
	who, until := "one machine", "and never expires"
	if in.Uses > 1 {
		who = fmt.Sprintf("%d machines", in.Uses)
	}
	if in.Lifetime != config.Forever {
		until = "until " + expiry(time.Now().Add(in.Lifetime))
	}
	return fmt.Sprintf("The token admits %s, %s.", who, until)
}
