package rules

import (
	"regexp"

	"v2gbench/results/timeline"
)

// The text of ISO 15118-3 was not at hand, and production cars miss its nominal times and charge. So a breach only
// warns, unless matching ends with it.
const (
	slacTimes    = "ISO 15118-3 Table A.1, as public implementations give it"
	slacMessages = "ISO 15118-3 Annex A, as public implementations and captures give it"
)

// slacWord is narrow enough that a random RunID all but never fits it.
var slacWord = regexp.MustCompile(`^[A-Z0-9 ]{8}$`)

func slacRequires(name string) Requirements { return Requirements{Any: "ISO 15118-3 " + name} }

// The timeouts after which a device gives up, and the counts, by their names in the standard. Times are in ms.
const (
	slacMatchResponse = 200    // TT_match_response
	slacMatchSequence = 400    // TT_match_sequence
	slacAttenResults  = 1200   // TT_EV_atten_results
	slacMatchSession  = 10_000 // TT_EVSE_match_session
	slacStarts        = 3      // C_EV_start_atten_char_inds
	slacSounds        = 10     // C_EV_match_MNBC
)

var (
	slacField = declare(Rule{
		ID: "slac/field", Title: "A SLAC message is whole, rightly addressed, and has the fixed values.",
		Severity: Warn, Requirement: slacRequires("A.9"), Source: slacMessages, Quirks: []string{"Q16"},
	})
	slacRunID = declare(Rule{
		ID: "slac/run-id", Title: "Every message of a run carries the RunID of its CM_SLAC_PARM.REQ.",
		Severity: Warn, Requirement: slacRequires("A.9"), Source: slacMessages, Quirks: []string{"Q15"},
	})
	slacTextRunID = declare(Rule{
		ID: "slac/run-id-text", Title: "The RunID is a word, which is allowed and which some chargers do not echo.",
		Party: timeline.EV, Severity: Pass, Source: "field reports", Quirks: []string{"Q15"}, lawful: true,
	})
	slacOrder = declare(Rule{
		ID: "slac/order", Title: "SLAC messages come in their order.",
		Severity: Warn, Requirement: slacRequires("A.9"), Source: slacMessages,
	})
	slacSoundCount = declare(Rule{
		ID: "slac/sound-count", Title: "The vehicle announces its sounds three times, and counts down ten of them.",
		Party: timeline.EV, Severity: Warn, Requirement: slacRequires("C_EV_match_MNBC"), Source: slacTimes,
	})
	slacSoundsMissing = declare(Rule{
		ID: "slac/sounds-missing", Title: "Sounds or their announcements were not sent, or were lost on the wire.",
		Severity: Pass, Requirement: slacRequires("C_EV_match_MNBC"), Source: slacTimes,
	})
	slacRetries = declare(Rule{
		ID: "slac/retries", Title: "A message is sent at most three times.",
		Severity: Warn, Requirement: slacRequires("C_EV_match_retry"), Limit: 3, Unit: "times", Source: slacTimes,
	})
	slacNoRetry = declare(Rule{
		ID: "slac/no-retry", Title: "An unanswered result or request for the key is sent three times.",
		Severity: Warn, Requirement: slacRequires("C_EV_match_retry"), Limit: 3, Unit: "times", Source: slacTimes, Quirks: []string{"Q20"},
	})
	slacStartTime = declare(Rule{
		ID: "slac/start-time", Title: "The vehicle begins matching soon after the pilot shows 5 % duty.",
		Party: timeline.EV, Severity: Warn, Requirement: slacRequires("TP_EV_SLAC_init"), Limit: 10_000, Unit: "ms",
		Source: slacTimes, Quirks: []string{"Q03"},
	})
	slacResponseTime = declare(Rule{
		ID: "slac/response-time", Title: "A SLAC message is answered in time.",
		Severity: Warn, Requirement: slacRequires("TP_match_response"), Limit: 100, Unit: "ms", Source: slacTimes,
	})
	slacSequenceTime = declare(Rule{
		ID: "slac/sequence-time", Title: "The vehicle starts sounding within 100 ms of the 200 ms that it may wait for chargers.",
		Party: timeline.EV, Severity: Warn, Requirement: slacRequires("TP_match_sequence"), Limit: 300, Unit: "ms",
		Source: slacTimes, Quirks: []string{"Q17"},
	})
	slacSoundInterval = declare(Rule{
		ID: "slac/sound-interval", Title: "Sounds and their announcements are evenly paced.",
		Party: timeline.EV, Severity: Warn, Requirement: slacRequires("TP_EV_batch_msg_interval"),
		Limits: "20 ms or more on average, 50 ms at most", Unit: "ms", Source: slacTimes,
	})
	slacResultTime = declare(Rule{
		ID: "slac/result-time", Title: "The charger reports attenuation within 100 ms of its 600 ms of listening.",
		Party: timeline.EVSE, Severity: Warn, Requirement: slacRequires("TP_EVSE_avg_atten_calc"), Limit: 700, Unit: "ms", Source: slacTimes,
	})
	slacDecisionTime = declare(Rule{
		ID: "slac/decision-time", Title: "The vehicle asks for validation or the key soon after the last result. Many cars take twice as long.",
		Party: timeline.EV, Severity: Warn, Requirement: slacRequires("TP_EV_match_session"), Limit: 500, Unit: "ms", Source: slacTimes,
	})
	slacJoinTime = declare(Rule{
		ID: "slac/join-time", Title: "The link comes up in time after the key is handed over.",
		Severity: Warn, Requirement: slacRequires("TT_match_join"), Limit: 12_000, Unit: "ms", Source: slacTimes,
	})
	slacAttenuation = declare(Rule{
		ID: "slac/attenuation", Title: "The nearest charger hears the vehicle well enough to be chosen.",
		Severity: Warn, Requirement: slacRequires("A.9"), Limit: 40, Unit: "dB", Source: "the limit of open-plc-utils and pyslac",
	})
	slacUnsure = declare(Rule{
		ID: "slac/weak-match", Title: "The vehicle chose a charger, without validation, at an attenuation that nominally means not found.",
		Party: timeline.EV, Severity: Pass, Requirement: slacRequires("C_EV_match_signalattn_indirect"), Limit: 20, Unit: "dB", Source: slacTimes,
	})
	slacChoice = declare(Rule{
		ID: "slac/choice", Title: "Without validation, the vehicle chooses the charger with the least attenuation.",
		Party: timeline.EV, Severity: Warn, Requirement: slacRequires("A.9"), Source: slacMessages,
	})
	slacCrosstalk = declare(Rule{
		ID: "slac/crosstalk", Title: "Frames of another charger or vehicle leak into this cable.",
		Severity: Pass, Source: slacMessages, Quirks: []string{"Q18"},
	})
	slacNotMeasured = declare(Rule{
		ID: "slac/not-measured", Title: "The charger's modem measured no sound, so the reported attenuation is made up.",
		Party: timeline.EVSE, Severity: Pass, Source: slacMessages, Quirks: []string{"Q12"},
	})
	slacKey = declare(Rule{
		ID: "slac/key", Title: "Each session has a new network key, and the NID is derived from it.",
		Party: timeline.EVSE, Severity: Warn, Requirement: slacRequires("A.9"), Source: slacMessages,
	})
	slacValidation = declare(Rule{
		ID: "slac/validation", Title: "Validation lasts 0.6 to 3.5 s and has 1 to 3 pilot toggles, which the charger counts rightly.",
		Severity: Warn, Requirement: slacRequires("TP_EV_vald_toggle, C_EV_vald_nb_toggles"), Source: slacTimes,
	})
	slacAmplitudeMap = declare(Rule{
		ID: "slac/amplitude-map", Title: "An amplitude map is confirmed.",
		Severity: Warn, Requirement: slacRequires("TP_amp_map_exchange"), Source: slacTimes,
	})
	slacAttempts = declare(Rule{
		ID: "slac/attempts", Title: "Matching took more than one run.",
		Severity: Pass, Source: slacMessages, Quirks: []string{"Q19"},
	})
	slacPartial = declare(Rule{
		ID: "slac/partial", Title: "The record shows one side of matching only, so nothing is concluded from the other's silence.",
		Severity: Pass, Source: thisBench, Quirks: []string{"Q13"}, Explains: true,
	})
	slacNoMatch = declare(Rule{
		ID: "slac/no-match", Title: "Matching ends with a link.",
		Severity: Fail, Requirement: slacRequires("A.9"), Limits: "the timeout of the step", Source: slacTimes,
		Quirks: []string{"Q05", "Q15", "Q16", "Q17", "Q20"}, Explains: true, Reaction: true,
	})
	slacLinkLost = declare(Rule{
		ID: "slac/link-lost", Title: "The powerline link holds while a session runs.",
		Severity: Warn, Source: slacMessages, Explains: true, Reaction: true,
	})
)

func init() { register(func(j *Judge) checker { return &slacChecker{j: j} }) }
