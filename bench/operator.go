package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// pageHost lets the page have the same port as the name server.
const pageHost = "127.0.0.2"

const operatorOptions = auditedOptions + "page " + pageHost + ":{PORT}\ninverse\ncompletion"

// lookAsOperator times authq status, on the client's core, and the first page of the web page.
func (t *trial) lookAsOperator() error {
	status, seconds, err := t.authq("status")
	if lines := strings.Count(status, "\n"); err != nil || lines != 1+t.data.zones {
		return fmt.Errorf("authq status has printed %d lines: %w", lines, err)
	}
	t.figures[statusTime] = seconds

	began := time.Now()
	response, err := http.Get("http://" + pageHost + ":" + t.port)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if page, err := io.ReadAll(response.Body); err != nil || !strings.Contains(string(page), "1 to 100") {
		return fmt.Errorf("the page has %.200q: %w", page, err)
	}
	t.figures[pageTime] = time.Since(began).Seconds()
	return nil
}
