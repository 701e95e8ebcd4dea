package web

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"v2gbench/bench/scenario"
	"v2gbench/bench/soak"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// These run whole sessions on the virtual rig in real time. On a shared machine their verdicts may be late ones, so they
// check how a job ended and not whether it passed.

func TestARunFromStartToReport(t *testing.T) {
	t.Parallel()
	c := serve(t, Config{Token: token, Library: write(t.TempDir(), "vehicles/Mine.TOML", `base = "dc"`)})
	stream := c.send("GET /api/events", "").Body
	job := parse[jobState](c.want(202, "POST /api/jobs", `{"profile": "mine", "protocols": ["din"], "charge_time": "1h", "dut_name": "Wallbox 7"}`))
	if job.Name != "evcc-Mine" || !job.Virtual || job.Status != running {
		t.Errorf("%+v", job)
	}
	has(t, c.want(409, "POST /api/jobs", "{}"), "busy with job 1")
	now := c.until("current", charging).Session
	if now.Phase != "charging" || now.Pilot.State != "C" || *now.Power.Volts < 300 || !now.Simulated || now.Run != job.Run {
		t.Errorf("%+v", now)
	}
	has(t, c.want(200, "GET /metrics", ""), "v2gbench_busy 1", "v2gbench_simulated 1", `v2gbench_pilot_state{state="C"} 1`, "v2gbench_connector_volts 3")
	has(t, c.want(200, "GET /api/runs", ""), `"status":"running"`)
	whole := c.want(200, "GET /api/timeline", "")
	has(t, whole, "SessionSetupReq")
	if rest := c.want(200, "GET /api/timeline?session=1&from="+parse[struct{ Next string }](whole).Next, ""); strings.Contains(rest, "SessionSetupReq") {
		t.Error("the timeline's sequel repeats its start")
	}

	c.want(200, "POST /api/stop", "")
	job = c.finish("1")
	summary := c.want(200, "GET /runs/"+job.Run+"/summary.json", "")
	has(t, summary, `"ending": "stopped"`, `"last_message": "SessionStopRes"`, "urn:din", fmt.Sprintf(`"verdict": %q`, job.Verdict))
	has(t, c.want(200, "GET /runs/"+job.Run+"/run.json", ""), `"dut_name": "Wallbox 7"`)
	if ids := c.listed("dut_name=wallbox+7&verdict=" + string(job.Verdict)); !slices.Equal(ids, []string{job.Run}) {
		t.Errorf("listed %q", ids)
	}
	metrics := c.want(200, "GET /metrics", "")
	has(t, metrics, "v2gbench_busy 0", `v2gbench_sessions_total{ending="stopped"} 1`, `v2gbench_response_seconds_count{message="SessionStop"} 1`)
	if strings.Contains(metrics, "connector_volts") || c.state().Session.Power != nil {
		t.Error("a reading outlived its session")
	}

	// The stream is the stored timeline, line for line, and the job's end comes after it.
	var streamed strings.Builder
	for e := range events(stream) {
		if e.name == "timeline" {
			streamed.WriteString(strings.Replace(e.data, `"session":1,`, "", 1) + "\n")
		} else if job := parse[state](e.data).Job; job != nil && job.Status == done {
			break
		}
	}
	if stored := c.want(200, "GET /runs/"+job.Run+"/timeline.jsonl", ""); streamed.String() != stored {
		t.Errorf("%d bytes were streamed, and %d stored", streamed.Len(), len(stored))
	}
	if strings.Contains(c.want(200, "GET /zip/"+job.Run, ""), token) {
		t.Error("the token is in the record")
	}
}

func TestSafeStateUnderLoadEndsASoakAndLatches(t *testing.T) {
	t.Parallel()
	c := serve(t, Config{})
	c.want(202, "POST /api/jobs", `{"kind": "soak", "charge_time": "1h"}`)
	c.until("current", charging)
	has(t, c.want(200, "POST /api/safe", ""), `"verdict":"pass"`, `"by":"127.0.0.1"`)
	now := c.state()
	if now.Job.Status != done || now.Session.ID != 1 || now.Session.Ending != timeline.Tripped || !strings.Contains(now.Session.Alarm, "safe state asked for by 127.0.0.1") {
		t.Errorf("%+v\n%+v", now.Job, now.Session)
	}
	has(t, c.want(409, "POST /api/jobs", "{}"), "held in its safe state")
	c.want(200, "POST /api/safe", "")
	c.want(200, "POST /api/release", "")
	c.want(202, "POST /api/jobs", "{}")
}

func TestASafeStateThatIsNotConfirmedSaysSo(t *testing.T) {
	dir := t.TempDir()
	write(dir, "lab.toml", fmt.Sprintf("[vehicle.pilot]\ndriver = 'evacharge'\naddress = %q\n", filepath.Join(dir, "ttyGone")))
	c := serve(t, Config{Rigs: []string{"virtual", filepath.Join(dir, "lab.toml")}})
	has(t, c.want(500, "POST /api/safe", ""), `"verdict":"error"`, `"name":"lab"`, "ttyGone")
	c.want(409, "POST /api/jobs", "{}")
}

func TestASuiteAsksTheOperator(t *testing.T) {
	t.Parallel()
	c := serve(t, Config{Library: write(t.TempDir(),
		"cases/a.toml", promptCase, "cases/b.toml", promptCase, "suites/mine.toml", `cases = ["../cases/*.toml"]`)})
	c.want(202, "POST /api/jobs", `{"kind": "suite", "suite": "mine", "dut_name": "X"}`)
	asked := 0
	job := c.until("the end", func(s state) bool {
		for _, p := range s.Prompts {
			has(t, p.Text, "Press the <b>green</b> button.")
			c.send(fmt.Sprint("POST /api/prompts/", p.ID), `{"done": true}`)
			asked++
		}
		return s.Job.Status == done
	}).Job
	if asked < 2 || job.Total != 2 || counted(*job) != 2 || job.Verdicts[scenario.Skipped] > 0 {
		t.Errorf("asked %d times: %+v", asked, job)
	}
	has(t, c.want(200, "GET /api/runs?dut_name=X", ""), `"kind":"suite"`, `"name":"mine"`)
	if cases := c.listed("in=" + job.Run); len(cases) != 2 {
		t.Errorf("its cases are %q", cases)
	}
}

func TestASoakCountsItsCycles(t *testing.T) {
	t.Parallel()
	c := serve(t, Config{})
	c.want(202, "POST /api/jobs", `{"kind": "soak", "cycles": 2, "profile": "basic-ac", "charge_time": "200ms", "dut_name": "X"}`)
	if job := c.finish("1"); job.Total != 2 || counted(job) != 2 || c.state().Session.ID != 2 {
		t.Errorf("%+v", job)
	}
	has(t, c.want(200, "GET /api/runs?dut_name=X", ""), `"kind":"soak"`, `"status":"done"`, `"simulated":true`)
}

func TestASoakOfASuiteTakesItsSelectionAndTheBenchsReset(t *testing.T) {
	t.Parallel()
	const quick = "role = 'evcc'\nprofile = 'basic-ac'\n[[step]]\nexpect = 'pilot = B'\nwithin = '1m'"
	dir := write(t.TempDir(), "cases/a.toml", quick, "cases/b.toml", quick, "suites/mine.toml", `cases = ["../cases/*.toml"]`)
	c := serve(t, Config{Library: dir, Reset: fmt.Sprintf("echo >> %q", filepath.Join(dir, "resets"))})
	c.want(202, "POST /api/jobs", `{"kind": "soak", "suite": "mine", "only": ["b"], "supports": ["basic-ac"], "cycles": 2}`)
	summary := parse[soak.Summary](c.want(200, "GET /runs/"+c.finish("1").Run+"/summary.json", ""))
	if resets := must(os.ReadFile(filepath.Join(dir, "resets"))); len(resets) != 2 || len(summary.Variants) != 1 || summary.Variants[0].Name != "b" {
		t.Errorf("%d resets, %+v", len(resets), summary.Variants)
	}
}

func counted(job jobState) (sum int) {
	for _, n := range job.Verdicts {
		sum += n
	}
	return sum
}

func TestAPromptIsAnsweredOnce(t *testing.T) {
	c := serve(t, Config{})
	job := must(c.Begin(t.Context(), nil, Description{Kind: Run}))
	defer job.End(rules.Pass, nil)
	for i, isDone := range []bool{true, false} {
		answer, route := make(chan error), fmt.Sprint("POST /api/prompts/", i+1)
		go func() { answer <- job.Prompt(t.Context(), "Plug in.") }()
		c.until("the prompt", func(s state) bool { return len(s.Prompts) == 1 })
		c.want(400, route, "{}")
		c.want(200, route, fmt.Sprintf(`{"done": %v}`, isDone))
		c.want(404, route, `{"done": true}`)
		if err := <-answer; (err == nil) != isDone {
			t.Errorf("done %v gave %v", isDone, err)
		}
	}
}

func TestAnAttachedJob(t *testing.T) {
	c := serve(t, Config{Attached: true})
	c.want(409, "POST /api/jobs", "{}")
	stop := make(chan struct{})
	job := must(c.Begin(t.Context(), stop, Description{Kind: Run}))
	ctx, takeBack := context.WithCancel(t.Context())
	answer := make(chan error)
	go func() { answer <- job.Prompt(ctx, "Plug in.") }()
	c.until("the prompt", func(s state) bool { return len(s.Prompts) == 1 })
	if takeBack(); <-answer == nil || len(c.state().Prompts) > 0 {
		t.Error("the prompt was not taken back")
	}
	close(stop)
	<-job.Stop()
	go func() {
		<-job.Context().Done()
		job.End("", errors.New("disk full"))
	}()
	c.want(200, "POST /api/safe", "")
	if ended := c.finish("1"); ended.Verdict != rules.Error || ended.Error != "disk full" {
		t.Errorf("%+v", ended)
	}
	c.want(404, "GET /api/jobs/2", "")
	c.want(400, "GET /api/jobs/1?wait=1h", "")
}
