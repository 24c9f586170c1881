package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/verify"
)

func TestDemo(t *testing.T) {
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	output, w := io.Pipe()
	done := make(chan error, 1)
	go func() {
		done <- run(ctx, w)
		w.Close()
	}()
	links := map[string]string{}
	for lines := bufio.NewScanner(output); ; {
		if !lines.Scan() {
			t.Fatalf("the demo ended by itself: %v", <-done)
		} else if strings.Contains(lines.Text(), "Ctrl-C") {
			break
		}
		if m := regexp.MustCompile(`^  (.+?)  +(http://127\.0\.0\.1:.*)`).FindStringSubmatch(lines.Text()); m != nil {
			links[m[1]] = m[2]
		}
	}

	for what, texts := range map[string][]string{
		"Overview":        {"Tree size", "acme/travel"},
		"A healthy agent": {"Within limits", "No drift"},
		"An agent that drifts after a compression": {"4 flagged", "Output changed", `<line class="compression"`, "Limit 0.85", "Self-reported"},
		"One of its flagged entries":               {"<b>Flagged</b>", "Failed", "0.66"},
		"Tool calls, co-signed by their callers":   {"Of 46 calls", "100.0%", "translate"},
		"A delegation":                             {"Intact and complete", "did:example:trip-planner", "did:example:payments-agent", "retries number 2"},
		"The payment that it led to":               {"<b>Valid</b>", "Critical risk", "<b>unsigned</b>"},
		"A broken chain":                           {"<b>Broken</b>", "Sequence gap at number 4", "Fork at number 5", "Side branch"},
		"An authorised call and its outcome":       {"authorised a call to", "reported the outcome"},
		"An unverified receipt":                    {"<b>Unverified</b>", "Not checked"},
		"An erased entry":                          {"<b>Erased</b>"},
		"A refusal":                                {"payments-need-treasury"},
		"The policy and its history":               {"In force", `class="added"`},
	} {
		response, err := http.Get(links[what])
		testenv.OK(t, err)
		page := string(testenv.Must(io.ReadAll(response.Body)))
		response.Body.Close()
		for _, text := range texts {
			if !strings.Contains(page, text) {
				t.Errorf("%s: the page lacks %q", what, text)
			}
		}
	}
	log := testenv.Must(client.New(client.Config{URL: links["Overview"]}))
	for _, format := range verify.Formats() {
		if page := testenv.Must(log.Page(ctx, api.Query{Filter: api.Filter{Format: format}})); len(page.Entries) == 0 {
			t.Errorf("the story has no receipt in the format %s", format)
		}
	}

	interrupt()
	testenv.OK(t, <-done)
	if left := testenv.Must(os.ReadDir(temp)); len(left) > 0 {
		t.Errorf("the demo left %v behind", left)
	}
}
