package direct

import (
	"math/rand/v2"
	"slices"

	"periph.io/x/conn/v3/spi"
)

// ADC is a model of converter.
type ADC string

// The converters.
const (
	MCP3008 ADC = "MCP3008"
	MCP3202 ADC = "MCP3202"
	MCP3208 ADC = "MCP3208"
)

func (a ADC) channels() int {
	switch a {
	case MCP3008, MCP3208:
		return 8
	case MCP3202:
		return 2
	}
	return 0
}

// top is the highest count.
func (a ADC) top() int {
	if a == MCP3008 {
		return 1023
	}
	return 4095
}

func (a ADC) request(channel int) [3]byte {
	switch a {
	case MCP3008:
		return [3]byte{0x01, byte(0x80 + channel*16)}
	case MCP3202:
		return [3]byte{0x01, byte(0xA0 + channel*64)}
	}
	return [3]byte{byte(0x06 + channel/4), byte(channel % 4 * 64)}
}

// burst is a run of conversions in one system call.
type burst struct {
	adc     ADC
	packets []spi.Packet
	counts  []int // in the order taken
	sorted  []int
}

// newBurst makes a random half of the transfers a byte longer, which the converter ignores. Evenly spaced samples
// can keep step with the pilot and miss every one of its pulses.
func newBurst(adc ADC, channel, size int) *burst {
	b := &burst{adc: adc, packets: make([]spi.Packet, size), counts: make([]int, size), sorted: make([]int, size)}
	request, replies := adc.request(channel), make([]byte, 4*size)
	padded := append(request[:], 0)
	random := rand.NewPCG(1, 2)
	for i := range b.packets {
		n := 3 + int(random.Uint64()>>63)
		b.packets[i] = spi.Packet{W: padded[:n], R: replies[4*i : 4*i+n]}
	}
	return b
}

// take reports whether a converter answered: it sends a zero bit before each result, and an open line does not.
func (b *burst) take(bus SPI) (answered bool, err error) {
	if err := bus.TxPackets(b.packets); err != nil {
		return false, err
	}
	top := b.adc.top()
	for i, p := range b.packets {
		word := int(p.R[1])<<8 | int(p.R[2])
		answered = answered || word&(top+1) == 0
		b.counts[i] = word & top
	}
	copy(b.sorted, b.counts)
	slices.Sort(b.sorted)
	return answered, nil
}

func (b *burst) median() int { return b.sorted[len(b.sorted)/2] }

// plateaus returns the lowest and the highest settled level. Samples taken on an edge lie scattered between the two,
// and a spike stands alone, so a level is the median of the outermost cluster.
func (b *burst) plateaus() (lowest, highest int) {
	const enough = 3
	s, width := b.sorted, b.adc.top()/64
	lowest, highest = b.median(), b.median()
	for i := 0; i+enough <= len(s); i++ {
		if end, _ := slices.BinarySearch(s, s[i]+width+1); end-i >= enough {
			lowest = s[(i+end-1)/2]
			break
		}
	}
	for i := len(s) - 1; i >= enough-1; i-- {
		if start, _ := slices.BinarySearch(s, s[i]-width); i-start+1 >= enough {
			highest = s[(start+i+1)/2]
			break
		}
	}
	return lowest, highest
}

// crossings counts how often the samples pass a level.
func (b *burst) crossings(level int) (n int) {
	for i := 1; i < len(b.counts); i++ {
		if b.counts[i] > level != (b.counts[i-1] > level) {
			n++
		}
	}
	return n
}
