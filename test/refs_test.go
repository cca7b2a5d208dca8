package test

import "testing"

func TestAuthqRefs(t *testing.T) {
	t.Parallel()
	s := start(t, "one:{PORT} {\nauthority one"+both+"}\ntwo:{PORT} {\nauthority two"+both+"}\nclosed:{PORT} {\nauthority two\n}", files{
		"one": head + `
host A 192.0.2.1
     HTTPS 1 . alpn=h2
www CNAME HOST
mail MX 10 host
     MX 20 www
     MX 30 elsewhere.other.
_s._tcp SRV 1 2 443 host
sub NS host
hidden.sub MX 1 host
box MB host
    MINFO host host
loop1 CNAME loop2
loop2 CNAME loop1
*.w CNAME wild
` + lines(1001, "many# MX # busy"),
		"two": head + "old DNAME one.\nsvc SVCB 0 host.old\n1 PTR www.old\n",
	})
	s.authq("refs", "host.one").spaced().expect(t, 0, `_s._tcp.one. 300 IN SRV 1 2 443 host.one.
box.one. 300 IN MB host.one.
box.one. 300 IN MINFO host.one. host.one.
host.one. 300 IN HTTPS 1 . alpn="h2"
mail.one. 300 IN MX 10 host.one.
sub.one. 300 IN NS host.one.
www.one. 300 IN CNAME HOST.one.
old.two. 300 IN DNAME one.
mail.one. 300 IN MX 20 www.one. ; via www.one.
svc.two. 300 IN SVCB 0 host.old.two. ; via host.old.two.
1.two. 300 IN PTR www.old.two. ; via www.old.two. www.one.
`)
	contains(t, s.authq("refs", "192.0.2.1").spaced().stdout, "host.one. IN A 192.0.2.1\n", "mail.one. 300 IN MX 20 www.one. ; via www.one. host.one.\n")
	s.authq("refs", "elsewhere.other", "--json").expectJSON(t, 0,
		`{"records":[{"name":"mail.one.","ttl":300,"class":"IN","type":"MX","data":"30 elsewhere.other."}],"truncated":false}`)
	contains(t, s.authq("refs", "loop1.one").stdout, "loop2.one.")
	contains(t, s.authq("refs", "wild.one").stderr, "*.w.one. is a wildcard")
	contains(t, s.authq("refs", "busy.one").stderr, "the reply was cut")
	s.authq("refs", "unused.other").expect(t, 1, "", "nothing points at unused.other")
	serve(t, "completion", head).authq("refs", "host.one").expect(t, 3, "", "NOTIMP", `add "inverse"`)
	expectNames(t, s.inverse("PTR host.one")) // the plain query stays exact
	expectNames(t, s.inverse("MX 11 host.one"))
}

func TestRefsFindsEveryRecordThatLeadsToAnAddress(t *testing.T) {
	t.Parallel()
	const parent = head + `
kid NS ns.kid
ns.kid A 192.0.2.99
       AAAA 2001:db8::99
unused.kid A 192.0.2.99
self NS self
     A 192.0.2.98
web HTTPS 1 cdn.other. ipv4hint=192.0.2.1,192.0.2.97 ipv6hint=2001:db8::97
www CNAME web
old WKS 192.0.2.97 tcp smtp
`
	const glue = "ns.kid.example. IN A 192.0.2.99\nkid.example. 300 IN NS ns.kid.example. ; via ns.kid.example.\n"
	zones := files{"db": parent, "kid": head + "ns A 192.0.2.100\n"}
	s := start(t, "example:{PORT} {\nauthority db"+both+"}", zones)
	s.authq("refs", "192.0.2.99").spaced().expect(t, 0, glue)
	contains(t, s.authq("refs", "2001:db8::99").spaced().stdout, "ns.kid.example. IN AAAA 2001:db8::99\n")
	contains(t, s.authq("refs", "192.0.2.98").spaced().stdout, "self.example. IN A 192.0.2.98\n")
	const binding = `web.example. 300 IN HTTPS 1 cdn.other. ipv4hint="192.0.2.1,192.0.2.97" ipv6hint="2001:db8::97"` + "\n"
	s.authq("refs", "192.0.2.97").spaced().expect(t, 0, "old.example. 300 IN WKS 192.0.2.97 tcp 25\n"+binding)
	s.authq("refs", "2001:db8::97").spaced().expect(t, 0, binding)

	for _, slip := range []string{"192.0.2.0/24", "192.0.2.99."} {
		s.authq("refs", slip).expect(t, 2, "", "neither a host's name nor one address")
	}

	// The RFCs' own queries still see no glue.
	expectNames(t, s.inverse("A 192.0.2.99"))
	expectNames(t, s.inverse("A 192.0.2.98"))
	expectNames(t, s.complete("ns example A"))

	// Glue that the child has left behind is still in the parent's transfers.
	s = start(t, "example:{PORT} {\nauthority db"+both+"authority kid kid.example"+both+"}", zones)
	s.authq("refs", "192.0.2.99").spaced().expect(t, 0, glue)
	for _, hidden := range []string{"kid.example", "ns.kid.example"} {
		s = start(t, "example:{PORT} {\nacl "+hidden+" {\nblock\n}\nauthority db"+both+"}", zones)
		s.authq("refs", "192.0.2.99").expect(t, 1, "")
	}
}
