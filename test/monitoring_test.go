package test

import (
	"encoding/json"
	"net"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func monitoringFile(name string) string { return testkit.Root() + "/examples/monitoring/" + name }

func TestPromtoolPassesEachAlertRule(t *testing.T) {
	t.Parallel()
	mustRun(t, ".", tool(t, "promtool"), "check", "rules", "--lint-fatal", monitoringFile("alerts.yml"))
	mustRun(t, ".", tool(t, "promtool"), "test", "rules", "testdata/alerts_test.yml")
	cases := testkit.ReadFile(t, "testdata/alerts_test.yml")
	for _, alert := range regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(testkit.ReadFile(t, monitoringFile("alerts.yml")), -1) {
		contains(t, cases, "- alertname: "+alert[1])
	}
}

// prometheus is the address of a running one.
type prometheus string

// startPrometheus scrapes a server often, and has the shipped rules without their waits.
func startPrometheus(t *testing.T, s *server) prometheus {
	rules := regexp.MustCompile(`for: \w+`).ReplaceAllString(testkit.ReadFile(t, monitoringFile("alerts.yml")), "for: 1s")
	dir := files{"alerts.yml": rules, "prometheus.yml": "global: {scrape_interval: 500ms, evaluation_interval: 500ms}\nrule_files: [alerts.yml]\n" +
		"scrape_configs: [{job_name: dns, static_configs: [{targets: ['" + s.metrics + "']}]}]\n"}.Write(t, t.TempDir())
	address := loopback(testkit.Port(t))
	launch(t, dir, tool(t, "prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address="+address).
		awaitLog("Server is ready", 1)
	eventually(t, "Prometheus listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return prometheus(address)
}

// awaitSeries waits until a query has results, or has none.
func (p prometheus) awaitSeries(t *testing.T, query string, wanted bool) {
	t.Helper()
	eventually(t, "Prometheus answers as expected to "+query, func() bool {
		var reply struct {
			Error string
			Data  struct{ Result []json.RawMessage }
		}
		_, body := httpGet(t, "http://"+string(p)+"/api/v1/query?query="+url.QueryEscape(query))
		if err := json.Unmarshal([]byte(body), &reply); err != nil || reply.Error != "" {
			t.Fatalf("%s gives %s", query, body)
		}
		return len(reply.Data.Result) > 0 == wanted
	})
}

func TestARealPrometheusAlertsOnABadEditAndFillsTheDashboard(t *testing.T) {
	t.Parallel()
	tool(t, "prometheus")
	if !isolate(t) { // Prometheus looks up the machine's own name
		return
	}
	primary := start(t, "copy:{PORT} {\ntransfer {\nto *\n}\nauthority db {\nstorage data\nsign\n}\n}", files{"db": head})
	s := start(t, ".:{PORT} {\nprometheus {METRICS}\n"+tsigBlock+"transfer example {\nto 127.0.0.1:1\n}\n"+
		"authority db example {\nstorage data\nsign\nupdate key * *\nreload 50ms\n}\nauthority partial partial\n"+
		"authority copy {\ntransfer from "+primary.address+"\n}\nauthority never {\ntransfer from 127.0.0.1:1\n}\n}",
		files{"db": head, "partial": head + "www CNAME a.\nwww TXT b\n"})
	p := startPrometheus(t, s)
	firing := func(alert, zone string) string {
		return `ALERTS{alertstate="firing",alertname="` + alert + `",zone="` + zone + `"}`
	}
	p.awaitSeries(t, firing("AuthorityZoneDown", "never."), true)
	p.awaitSeries(t, firing("AuthorityRecordsLeftOut", "partial."), true)
	p.awaitSeries(t, firing("AuthoritySecondaryLags", "example."), true)
	p.awaitSeries(t, `coredns_authority_secondary_expiry_seconds{zone="never."} == 0`, true)
	p.awaitSeries(t, `coredns_authority_zone_signature_expiry_seconds{zone="copy."} > 14 * 86400`, true)
	p.awaitSeries(t, `coredns_authority_signature_expiry_seconds{zone="copy."}`, false)

	p.awaitSeries(t, firing("AuthorityZoneStale", "example."), false)
	s.update("add www 60 A 192.0.2.1")
	s.write("db", head+"typo A 192.0.2\n")
	p.awaitSeries(t, firing("AuthorityZoneStale", "example."), true)

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	text := testkit.ReadFile(t, monitoringFile("dashboard.json"))
	check(t, json.Unmarshal([]byte(text), &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			p.awaitSeries(t, strings.NewReplacer("$instance", ".*", "$__rate_interval", "1m").Replace(target.Expr), true)
		}
	}
	// A rule with a mistyped metric would never fire, and promtool cannot tell.
	for _, name := range regexp.MustCompile(`coredns_\w+`).FindAllString(text+testkit.ReadFile(t, monitoringFile("alerts.yml")), -1) {
		p.awaitSeries(t, name, true)
	}
	if len(dashboard.Panels) == 0 {
		t.Error("the dashboard has no panels")
	}

	s.write("db", withSerial(9))
	p.awaitSeries(t, firing("AuthorityZoneStale", "example."), false)
}
