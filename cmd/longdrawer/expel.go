package main

import (
	"strings"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

func (a *app) expelCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "expel MACHINE",
		Short: "Remove a machine from the fleet for good, and change the fleet key (founder only)",
		Long: "Remove a machine from the fleet for good, and change the fleet key. Only the founder can. What this machine\n" +
			"has received of its work stays, as do the machines that it invited; anything later is refused everywhere.\n" +
			"MACHINE is a name, with or without its suffix, or the start of an id.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			out, err := ask(cmd, a, daemon.Expel, args[0])
			if err != nil {
				return err
			}
			notef("Expelled %s, and changed the fleet key.", out.Name)
			if out.Kept > 0 {
				notef("What it wrote up to %s stays.", timeText(out.LastChange))
			}
			if len(out.Invitees) > 0 {
				notef("The machines that it invited stay: %s", strings.Join(out.Invitees, ", "))
			}
			if !out.Mounted {
				notef("The others do not know yet. To tell them: longdrawer mount")
			}
			return nil
		},
	}
}
