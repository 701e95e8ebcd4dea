package need

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"
)

const insideVariable = "V2GBENCH_TEST_NAMESPACE"

// Network runs the calling top-level test again in a child process with user and network namespaces of its own, so
// that its broadcasts reach nobody. It returns true in that child; on false the test must return at once.
func Network(t *testing.T) bool {
	t.Helper()
	if os.Getenv(insideVariable) == t.Name() {
		IP(t, "link set lo up")
		return true
	}
	Tool(t, "ip", "iproute2")
	unshare := Tool(t, "unshare", "util-linux")
	if out, err := exec.Command(unshare, "-Urn", "true").CombinedOutput(); err != nil {
		Missing(t, "network namespaces (unshare -Urn: %s)", strings.TrimSpace(string(out)))
	}
	child := exec.CommandContext(t.Context(), unshare, "-Urn", os.Args[0],
		"-test.run=^"+regexp.QuoteMeta(t.Name())+"$", "-test.v", "-test.timeout=5m")
	child.Env = append(os.Environ(), insideVariable+"="+t.Name())
	child.Dir = startDir
	out, err := child.CombinedOutput()
	switch {
	case err != nil:
		t.Fatalf("in its namespace: %v\n%s", err, out)
	case strings.Contains(string(out), "--- SKIP: "+t.Name()+" "):
		t.Skipf("%s", out)
	}
	t.Logf("%s", out)
	return false
}

// Inside skips a benchmark unless make bench has given it network namespaces of its own.
func Inside(b *testing.B) {
	if os.Getenv(insideVariable) == "" {
		b.Skip("needs a network namespace: run make bench")
	}
	IP(b, "link set lo up")
}

// IP runs iproute2's ip inside the namespace that Network made, and returns what it printed.
func IP(t testing.TB, args string) string {
	t.Helper()
	if os.Getenv(insideVariable) == "" {
		t.Fatal("need.IP would change the machine's own network; call need.Network first")
	}
	out, err := exec.Command(Tool(t, "ip", "iproute2"), strings.Fields(args)...).CombinedOutput()
	if err != nil {
		t.Fatalf("ip %s: %v: %s", args, err, out)
	}
	return string(out)
}

// Veth makes a veth pair and waits until both ends have a link-local address.
func Veth(t testing.TB, a, b string) {
	t.Helper()
	IP(t, "link add "+a+" type veth peer name "+b)
	for _, end := range []string{a, b} {
		// Duplicate address detection would hold the address back for a second or two.
		if err := os.WriteFile("/proc/sys/net/ipv6/conf/"+end+"/accept_dad", []byte("0"), 0); err != nil {
			t.Fatal(err)
		}
		IP(t, "link set "+end+" up")
	}
	deadline := time.Now().Add(20 * time.Second)
	for _, end := range []string{a, b} {
		for !strings.Contains(IP(t, "-6 address show dev "+end+" -tentative"), "fe80") {
			if time.Now().After(deadline) {
				t.Fatalf("%s got no link-local address", end)
			}
			time.Sleep(20 * time.Millisecond)
		}
	}
}
