package bench

import (
	"fmt"
	"strings"

	"v2gbench/bench/internal/clone"
	"v2gbench/results/timeline"
)

// Clone returns, as TOML, a profile that behaves like the vehicle (role evcc) or the charger (secc) of a capture or a
// stored run. keyLog names a file of TLS secrets, or is empty. Any error is in the user's input.
func Clone(path, keyLog, role string) ([]byte, error) {
	party, ok := map[string]timeline.Party{"evcc": timeline.EV, "secc": timeline.EVSE}[strings.ToLower(role)]
	if !ok {
		return nil, fmt.Errorf("--role %q: take evcc to clone the vehicle, or secc to clone the charger", role)
	}
	return clone.Profile(path, keyLog, party)
}
