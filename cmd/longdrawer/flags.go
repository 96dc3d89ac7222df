package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/config"
)

func jsonFlag(cmd *cobra.Command) *bool { return cmd.Flags().Bool("json", false, "print JSON") }

// durationFlag takes lengths of time as config.yaml does: 90s, 7d, forever.
type durationFlag time.Duration

func (d *durationFlag) Type() string { return "duration" }

func (d *durationFlag) String() string {
	switch *d {
	case 0:
		return "0"
	case durationFlag(config.Forever):
		return "forever"
	}
	if day := 24 * time.Hour; time.Duration(*d)%day == 0 {
		return fmt.Sprintf("%dd", time.Duration(*d)/day)
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(time.Duration(*d).String())
}

func (d *durationFlag) Set(s string) error {
	parsed, err := config.ParseDuration(s)
	*d = durationFlag(parsed)
	return err
}
