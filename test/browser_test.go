package test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

// browser is one tab of a headless Chromium, which is driven by its DevTools protocol over two pipes.
type browser struct {
	t       *testing.T
	to      *os.File
	from    *os.File
	replies *bufio.Reader
	session string
	calls   int
}

// startBrowser is for a test that has been isolated.
func startBrowser(t *testing.T) *browser {
	theirInput, to, err := os.Pipe()
	check(t, err)
	from, theirOutput, err := os.Pipe()
	check(t, err)
	home, err := os.MkdirTemp("", "chromium")
	check(t, err)
	cmd := exec.Command(tool(t, "chromium"), "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--hide-scrollbars",
		"--remote-debugging-pipe", "--user-data-dir="+home, "about:blank")
	cmd.Env, cmd.ExtraFiles = append(os.Environ(), "HOME="+home), []*os.File{theirInput, theirOutput}
	check(t, errors.Join(cmd.Start(), theirInput.Close(), theirOutput.Close()))
	t.Cleanup(func() {
		defer time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() }).Stop()
		to.Close()     // at which it ends
		_ = cmd.Wait() // how does not matter
		from.Close()
		_ = os.RemoveAll(home) // its helpers may still be writing there
	})
	b := &browser{t: t, to: to, from: from, replies: bufio.NewReader(from)}
	target := b.call("Target.createTarget", `{"url":"about:blank"}`).TargetID
	b.session = b.call("Target.attachToTarget", `{"targetId":"`+target+`","flatten":true}`).SessionID
	return b
}

// callResult has the fields of all results that the test reads.
type callResult struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value string }
}

func (b *browser) call(method, params string) callResult {
	b.t.Helper()
	b.calls++
	_, err := fmt.Fprintf(b.to, `{"id":%d,"sessionId":%q,"method":%q,"params":%s}`+"\x00", b.calls, b.session, method, params)
	check(b.t, errors.Join(err, b.from.SetReadDeadline(time.Now().Add(time.Minute))))
	for {
		text, err := b.replies.ReadBytes(0)
		check(b.t, err)
		var reply struct {
			ID     int
			Result callResult
			Error  *struct{ Message string }
		}
		check(b.t, json.Unmarshal(text[:len(text)-1], &reply))
		if reply.Error != nil && method != "Runtime.evaluate" { // which fails while a page is being left
			b.t.Fatalf("%s: %s", method, reply.Error.Message)
		}
		if reply.ID == b.calls {
			return reply.Result
		}
	}
}

func (b *browser) evaluate(expression string) string {
	return b.call("Runtime.evaluate", `{"expression":`+strconv.Quote("String("+expression+")")+`}`).Result.Value
}

func (b *browser) expect(expression, want string) {
	b.t.Helper()
	if got := b.evaluate(expression); got != want {
		b.t.Errorf("at %s, %s is %q, want %q", b.evaluate("location.href"), expression, got, want)
	}
}

func (b *browser) awaitSearch(search string) {
	b.t.Helper()
	eventually(b.t, "the page for "+search+" has loaded", func() bool {
		return b.evaluate("document.readyState + ' ' + document.getElementById('q').value") == "complete "+search
	})
}

func (b *browser) open(address, search string) {
	b.t.Helper()
	b.call("Page.navigate", `{"url":"http://`+address+"/?q="+url.QueryEscape(search)+`"}`)
	b.awaitSearch(search)
}

// visit opens the page with a query, which must be spelled as the browser does.
func (b *browser) visit(address, query string) {
	b.t.Helper()
	b.call("Page.navigate", `{"url":"http://`+address+"/?"+query+`"}`)
	b.awaitQuery(query)
}

func (b *browser) awaitQuery(query string) {
	b.t.Helper()
	eventually(b.t, "?"+query+" has loaded", func() bool {
		return b.evaluate("document.readyState + location.search") == "complete?"+query
	})
}

func (b *browser) press(key string, code int, text string) {
	for _, kind := range []string{"keyDown", "keyUp"} {
		b.call("Input.dispatchKeyEvent", fmt.Sprintf(`{"type":%q,"key":%q,"windowsVirtualKeyCode":%d,"text":%q}`, kind, key, code, text))
	}
}

func (b *browser) emulate(width int, scheme string) {
	b.call("Emulation.setDeviceMetricsOverride", fmt.Sprintf(`{"width":%d,"height":500,"deviceScaleFactor":1,"mobile":%v}`, width, width < 500))
	b.call("Emulation.setEmulatedMedia", `{"features":[{"name":"prefers-color-scheme","value":"`+scheme+`"}]}`)
}

// screenshot writes the page, or the top of a long one, to build/screenshots, for people to look at.
func (b *browser) screenshot(name string) {
	dir := filepath.Join(testkit.Root(), "build", "screenshots")
	check(b.t, os.MkdirAll(dir, 0o755))
	height := b.evaluate("Math.min(document.documentElement.scrollHeight, 1500)")
	clip := fmt.Sprintf(`{"x":0,"y":0,"width":%s,"height":%s,"scale":1}`, b.evaluate("innerWidth"), height)
	check(b.t, os.WriteFile(filepath.Join(dir, name+".png"), b.call("Page.captureScreenshot", `{"captureBeyondViewport":true,"clip":`+clip+`}`).Data, 0o644))
}

func TestThePageInChromium(t *testing.T) {
	t.Parallel()
	tool(t, "chromium")
	if !isolate(t) {
		return
	}
	long := "a-name-that-is-far-too-long-for-the-screen-of-any-phone-to-show"
	hosts := lines(40, "host-# A 192.0.2.1#") + "<b>far A 192.0.9.1\n" + long + ".v6 AAAA 2001:db8:ffff:ffff:ffff:ffff:ffff:1\n"
	broken := "\\<i\\>lost CNAME \\<b\\>gone\n@ MX 20 web\nkey TXT " + strings.Repeat(strings.Repeat("k", 250)+" ", 6) + "\n"
	s := start(t, `.:{PORT} {
		tsig {
			secret key. `+secret+`
		}
		authority db example {
			page {READY}
			storage data
			update key * *
			inverse
			completion
		}
		authority {
			directory zones
			inverse
			completion
		}
	}`, files{
		"db": pageZone + long + " CNAME shop\n" + broken, "zones/db.good": head + hosts, "zones/db.<i>bad": head + "<b> A <script>\n",
		"zones/db." + long + "." + long: head, "zones/db.large": head + lines(999_998, "h# A 10.%.1"),
	})
	s.update(`add <b>new 60 TXT "<script>alert(1)</script>" | delete secret | add ` + long + `.v6 60 AAAA 2001:db8::1`)
	s.update(strings.ReplaceAll(strings.TrimSpace(lines(30, "add pc# 60 A 198.51.100.#")), "\n", "|"))
	s.awaitAudit("show=findings")
	b := startBrowser(t)
	for scheme, background := range map[string]string{"light": "rgb(255, 255, 255)", "dark": "rgb(18, 22, 27)"} {
		for device, width := range map[string]int{"desk": 1100, "phone": 360} {
			b.emulate(width, scheme)
			for name, query := range map[string]string{
				"zones": "q=", "name": "q=www.example", "address": "q=192.0.2.7", "mail": "q=staff@example", "prefix": "q=we",
				"markup": "q=" + url.QueryEscape(`"><img src=x>`), "records": "zone=example", "large": "zone=large&text=h99999",
				"filter": "zone=example&text=" + url.QueryEscape(`"><b>`), "findings": "show=findings",
				"history": "show=history&zone=example",
				"network": "q=192.0.2.0/24", "network16": "q=192.0.0.0/16", "network8": "q=10.0.0.0/8", "network6": "q=2001:db8::/32",
			} {
				b.visit(s.ready, query)
				b.expect("getComputedStyle(document.body).backgroundColor", background)
				b.expect("document.documentElement.scrollWidth", strconv.Itoa(width))
				b.expect("document.querySelectorAll('script, img, b, i').length", "0")
				b.expect("performance.getEntriesByType('resource').length", "0")
				b.screenshot(name + "-" + device + "-" + scheme)
			}
		}
	}

	b.visit(s.ready, "zone=large")
	b.expect("document.querySelectorAll('#records tbody tr').length", "100")
	b.evaluate("document.querySelector('[name=text]').focus()")
	b.call("Input.insertText", `{"text":"h100000."}`)
	b.press("Enter", 13, "\r")
	b.awaitQuery("zone=large.&text=h100000.&type=")
	b.expect("document.querySelector('#records .data').textContent", "10.134.160.1")

	b.open(s.ready, "")
	eventually(t, "the box has the focus", func() bool { return b.evaluate("document.activeElement.id") == "q" })
	b.call("Input.insertText", `{"text":"www.example"}`)
	b.press("Enter", 13, "\r")
	b.awaitQuery("q=www.example")
	contains(t, b.evaluate("document.body.innerText"), `"<script>document.title='owned'</script>"`, `<img\ src=x\ onerror=alert\(1\)>.example.`)
	for tabs := 0; b.evaluate("document.activeElement.textContent") != "shop.example."; tabs++ {
		if tabs == 50 {
			t.Fatal("the drawing cannot be reached with Tab")
		}
		b.press("Tab", 9, "")
	}
	b.expect("getComputedStyle(document.activeElement).outlineWidth", "3px")
	b.press("Enter", 13, "\r")
	b.awaitSearch("shop.example.")

	b.emulate(900, "light")
	b.open(startExample(t).ready, "B.ISI.ARPA")
	b.screenshot("readme")
}
