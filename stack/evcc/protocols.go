package evcc

import (
	"cmp"
	"maps"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/dialect"
)

// A protocol is what a message set adds to the frame of a session.
type protocol struct {
	// names returns its entries for the handshake, or none if it does not suit the services or the TLS version.
	names func(c *Config, version uint16) []stack.AppProtocol
	// secure says that it makes the vehicle ask for TLS.
	secure bool
	timers Timers
	// run takes over after the handshake, and returns after SessionStopRes.
	run func(*session) error
}

var protocols = map[stack.Protocol]protocol{
	stack.DIN:   {names: sequenceNames(stack.DIN), timers: dinTimers, run: runSequence},
	stack.J2847: {names: sequenceNames(stack.J2847), timers: j2847Timers, run: runSequence},
	stack.ISO2:  {names: sequenceNames(stack.ISO2), timers: iso2Timers, run: runSequence},
	stack.ISO20: {names: iso20Names, secure: true, timers: iso20Timers, run: runISO20},
}

func sequenceNames(p stack.Protocol) func(*Config, uint16) []stack.AppProtocol {
	return func(c *Config, version uint16) []stack.AppProtocol {
		return dialect.Namespaces(p, c.Services, version)
	}
}

// Timers says how long the vehicle waits. A zero field keeps the protocol's value, and a negative one turns it off.
type Timers struct {
	SDP         time.Duration // for each answer
	SDPAttempts int
	Setup       time.Duration // from the call of Run to SessionSetupRes

	Response  time.Duration            // for any response not in Responses
	Responses map[string]time.Duration // by the name of the pair, such as CurrentDemand

	Ongoing          time.Duration
	CableCheck       time.Duration
	PreCharge        time.Duration
	ReadyToCharge    time.Duration // from plug-in to the first PowerDeliveryRes
	WeldingDetection time.Duration // after which the vehicle goes on to SessionStop

	// Linger is for the record: how long a late response, and then the charger's FIN, are waited for.
	Linger time.Duration
}

// The timers of every protocol. ISO 15118-2 Tables 109 and 111 (V2G2-434, V2G2-605); DIN 70121 Tables 75 and 77;
// SAE J2847/2 section 5.6. No standard bounds welding detection, or sets Linger.
var (
	baseTimers = Timers{
		SDP: 250 * time.Millisecond, SDPAttempts: 50, Setup: 20 * time.Second, Response: 2 * time.Second,
		CableCheck: 40 * time.Second, WeldingDetection: 10 * time.Second, Linger: 500 * time.Millisecond,
	}
	iso2Timers = Timers{
		Ongoing: 60 * time.Second, PreCharge: 7 * time.Second,
		Responses: map[string]time.Duration{
			"CurrentDemand": 250 * time.Millisecond, "PowerDelivery": 5 * time.Second,
			"ServiceDetail": 5 * time.Second, "PaymentDetails": 5 * time.Second,
			"CertificateInstallation": 5 * time.Second, "CertificateUpdate": 5 * time.Second,
		},
	}
	dinResponses = map[string]time.Duration{"CurrentDemand": 250 * time.Millisecond}
	dinTimers    = Timers{Responses: dinResponses, PreCharge: 7 * time.Second, ReadyToCharge: 150 * time.Second}
	j2847Timers  = Timers{Responses: dinResponses, PreCharge: 6 * time.Second, ReadyToCharge: 45 * time.Second}
)

// or fills the zero fields of t from d.
func (t Timers) or(d Timers) Timers {
	responses := map[string]time.Duration{}
	maps.Copy(responses, d.Responses)
	maps.Copy(responses, t.Responses)
	return Timers{
		SDP: cmp.Or(t.SDP, d.SDP), SDPAttempts: cmp.Or(t.SDPAttempts, d.SDPAttempts), Setup: cmp.Or(t.Setup, d.Setup),
		Response: cmp.Or(t.Response, d.Response), Responses: responses,
		Ongoing: cmp.Or(t.Ongoing, d.Ongoing), CableCheck: cmp.Or(t.CableCheck, d.CableCheck),
		PreCharge: cmp.Or(t.PreCharge, d.PreCharge), ReadyToCharge: cmp.Or(t.ReadyToCharge, d.ReadyToCharge),
		WeldingDetection: cmp.Or(t.WeldingDetection, d.WeldingDetection), Linger: cmp.Or(t.Linger, d.Linger),
	}
}
