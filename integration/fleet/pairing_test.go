package fleet_test

import (
	"slices"
	"strings"
	"testing"

	"longdrawer/integration/lab"
)

func TestJoiningKeepsTheFilesOfBoth(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Machine("a").Mount(), l.Machine("b").Mount()
		a.Write("from-a", "one")
		b.Write("from-b", "two")
		waitWarning(l, b, "stranger", a.IP())

		invite := a.Try("invite")
		token := strings.TrimSpace(invite.Stdout)
		if len(strings.Fields(token)) != 1 || !strings.Contains(invite.Stderr, "longdrawer join "+token) {
			l.Fatalf("invite printed %q, and on stderr %q", invite.Stdout, invite.Stderr)
		}
		b.Run("join", token)
		a.WaitFile("from-b", "two")
		b.WaitFile("from-a", "one")
		waitState(l, b, a, "linked")
		stranger := slices.ContainsFunc(warnings(b), func(w warning) bool { return w.Kind == "stranger" })
		if !peerOf(b, a).Founder || peerOf(a, b).Founder || stranger {
			l.Errorf("b sees %+v, with warnings %+v", peers(b), warnings(b))
		}

		// A machine that has never been mounted, and a token that a mail program has wrapped.
		c := l.Machine("c")
		token = b.Run("invite")
		c.Sh(`printf '\xef\xbb\xbf %s\r\n%s\r\n' "$1" "$2" | longdrawer join -`, token[:40], token[40:])
		c.Refused("longdrawer mount", "invite")
		c.Mount().WaitFile("from-a", "one")
	})
}

func TestABadTokenSaysWhy(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, c := l.Machine("a").Mount(), l.Machine("b"), l.Machine("c")
		token, spare := a.Run("invite"), a.Run("invite")
		b.Refused("not a valid token", "join", "hello")
		b.Refused("mistyped or cut short", "join", token[:len(token)-5])
		b.Refused("expired", "join", a.Sh("longdrawer invite --expires 1s && sleep 1"))
		a.Refused("this machine made that token", "join", token)
		b.Run("join", token[:20], token[20:])
		c.Refused("already been used", "join", token)

		other := l.Machine("other").Mount()
		b.Refused("two fleets cannot merge", "join", other.Run("invite"))

		a.Unmount()
		c.Refused("check that it is mounted", "join", spare)
		a.Sh(`rm -r "$1/badger"`, a.State)
		a.Mount()
		c.Refused("wrong token", "join", spare)
	})
}

func TestOneTokenEnrolsSeveralServers(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Mount()
		token := a.Run("invite", "--uses", "4", "--expires", "7d")
		a.Restart()
		var joins []*lab.Process
		for _, name := range []string{"s1", "s2", "s3", "s4", "s5"} {
			joins = append(joins, l.Machine(name).Start(`longdrawer join "$1"`, token))
		}
		refused := 0
		for _, join := range joins {
			if result := join.Wait(); strings.Contains(result.Stderr, "already been used") {
				refused++
			} else {
				l.Must(result.Err())
			}
		}
		if refused != 1 || len(peers(a)) != 4 {
			l.Errorf("%d were refused, and a has %d peers", refused, len(peers(a)))
		}
	})
}

func TestANewcomerIsAcceptedWhileItsInviterIsOff(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Unmount()
		c := l.Machine("c").Join(b)
		b.Unmount()
		a.Mount()
		c.Mount()
		syncBothWays(a, c, "file")
	})
}

func TestAStrangerGetsNothing(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("secret", "plans")
		b.WaitFile("secret", "plans")
		stranger := l.Machine("stranger").Configure("cross_subnet_peers: [" + a.IP() + "]").Mount()
		stranger.Write("planted", "bait")
		waitWarning(l, stranger, "stranger", "configured peer")

		const get = `curl -sk --noproxy '*' -o /dev/null -w '%{http_code}' --cert "$1/client.pem" "https://$2:1531$3"`
		if got := b.Sh(get, b.State, a.IP(), "/peer/keys"); got != "200" {
			l.Errorf("a member got status %s", got)
		}
		for _, route := range []string{"/", "/health", "/health/storage", "/manifest", "/peer/keys", "/peer/link"} {
			if got := stranger.Sh(get, stranger.State, a.IP(), route); got != "403" {
				l.Errorf("%s: a stranger got status %s", route, got)
			}
		}
		if stranger.Exists("secret") || a.Exists("planted") || len(peers(a)) != 1 {
			l.Error("something crossed")
		}
	})
}
