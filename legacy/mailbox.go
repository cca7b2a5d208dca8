package legacy

import (
	"fmt"
	"strings"

	"github.com/authority/authority/internal/dnsname"
)

// MailboxName returns the domain name of a mail address. Its first label is the
// whole local part: a.b@example.org is a\.b.example.org.
func MailboxName(address string) (string, error) {
	at := strings.LastIndexByte(address, '@')
	if at < 1 || at > dnsname.MaxLabel {
		return "", fmt.Errorf("%q is not a mail address of the form user@domain, with a user of up to 63 bytes", address)
	}
	domain, err := dnsname.Parse(address[at+1:])
	if err != nil {
		return "", err
	}
	name := dnsname.Cut(append(append([]byte{byte(at)}, address[:at]...), domain...))
	if name == nil {
		return "", fmt.Errorf("%q is too long for a domain name", address)
	}
	return name.String(), nil
}

// addressOf gives a mailbox as user@domain in printable ASCII. The root stands for none.
func addressOf(mailbox dnsname.Name) string {
	if mailbox.IsRoot() {
		return ""
	}
	var user strings.Builder
	for _, c := range mailbox.Label() {
		if c <= ' ' || c > '~' || c == '\\' {
			fmt.Fprintf(&user, `\%03d`, c)
		} else {
			user.WriteByte(c)
		}
	}
	return user.String() + "@" + strings.TrimSuffix(mailbox.Parent().String(), ".")
}
