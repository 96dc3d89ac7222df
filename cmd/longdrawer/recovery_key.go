package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/store/usertext"
	"longdrawer/sync/trust"
)

func (a *app) recoveryKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recovery-key",
		Short: "Print the secret that brings the drawer back when every machine is lost",
		Long: "Print the fleet's recovery key, on the machine that founded the fleet. With it, join --from restores the drawer\n" +
			"from a rendezvous, and --claim gives any member the founder's rights. It stays valid when the fleet key changes.\n" +
			"--claim and --forget read the key from standard input.",
		Args: cobra.NoArgs,
	}
	claim := cmd.Flags().Bool("claim", false, "give this machine the founder's rights")
	forget := cmd.Flags().Bool("forget", false, "remove the key from this machine, so that a thief does not get it")
	cmd.MarkFlagsMutuallyExclusive("claim", "forget")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case *claim:
			return a.useRecoveryKey(cmd, daemon.Claim, "This machine has the founder's rights. To remove a lost one: longdrawer expel MACHINE")
		case *forget:
			return a.useRecoveryKey(cmd, daemon.ForgetRecoveryKey, "This machine no longer holds the recovery key. Your copy is the only one.")
		}
		key, err := ask(cmd, a, daemon.RecoveryKey, daemon.None{})
		if err != nil {
			return err
		}
		printf("%s", key)
		notef("Keep this away from your machines: whoever has it can read the drawer and take over the fleet.")
		notef("To get the drawer back with it: longdrawer join --from TARGET")
		notef("Once it is safe, so that a thief of this machine does not get it: longdrawer recovery-key --forget")
		return nil
	}
	return cmd
}

func (a *app) useRecoveryKey(cmd *cobra.Command, call daemon.Call[trust.RecoveryKey, daemon.None], done string) error {
	key, err := readRecoveryKey(cmd)
	if err != nil {
		return err
	}
	if _, err = ask(cmd, a, call, key); err == nil {
		notef("%s", done)
	}
	return err
}

func readRecoveryKey(cmd *cobra.Command) (key trust.RecoveryKey, err error) {
	stdin, read := int(os.Stdin.Fd()), readStdin
	if echoing, err := term.GetState(stdin); err == nil {
		fmt.Fprint(os.Stderr, "Recovery key: ")
		read = func() ([]byte, error) { return term.ReadPassword(stdin) }
		defer fmt.Fprintln(os.Stderr)
		defer func() { _ = term.Restore(stdin, echoing) }() // ReadPassword does, unless it is interrupted
	}
	raw, err := interruptibly(cmd.Context(), read)
	if err != nil {
		return key, err
	}
	text, err := usertext.Decode("standard input", raw)
	if err != nil {
		return key, err
	}
	if key, err = trust.ParseRecoveryKey(text); err != nil {
		err = fmt.Errorf("%w; give all of what longdrawer recovery-key printed, on standard input", err)
	}
	return key, err
}
