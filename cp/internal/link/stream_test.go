package link

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/cp"
)

func TestAPanicOfTheListenerBreaksTheLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		go func() { _, _ = io.Copy(far, far) }()
		s, err := NewStream(t.Context(), cp.Port{Dial: func(context.Context) (cp.Conn, error) { return near, nil }}, Talker{
			Period: time.Second, Silence: time.Minute,
			Split:  func(data []byte) (int, []byte) { return len(data), append([]byte(nil), data...) },
			Tick:   func() []byte { return []byte{1} },
			Heard:  func([]byte) { panic("on purpose") },
			Report: func() (cp.Reading, error) { return cp.Reading{State: cp.C}, nil },
		})
		if err != nil {
			t.Fatal(err)
		}
		defer near.Close()
		synctest.Wait()
		if _, err := s.Read(); !errors.Is(err, cp.ErrGone) || !strings.Contains(err.Error(), "on purpose") {
			t.Error(err)
		}
	})
}
