//go:build soak

package reliability_test

import "testing"

func TestSoakKills(t *testing.T)             { kills(t, 200) }
func TestSoakPowerCuts(t *testing.T)         { powerCuts(t, 100) }
func TestSoakTenTimesTheDisk(t *testing.T)   { churn(t, 10) }
func TestSoakDiskHog(t *testing.T)           { diskHog(t, 40) }
func TestSoakDatabaseCommits(t *testing.T)   { databaseCommits(t, 2000) }
func TestSoakLossAndPartitions(t *testing.T) { badNetwork(t, 10) }
