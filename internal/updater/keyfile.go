package updater

import (
	"encoding/base64"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/tsig"
)

// token matches a comment, which is its group, or a string, a word or a sign of BIND's configuration.
var token = regexp.MustCompile(`(#.*|//.*|(?s:/\*.*?\*/))|"[^"]*"|[^\s{};"#]+|\S`)

var errKeyForm = errors.New(`it is not a key as tsig-keygen writes it: ` +
	`key "NAME" { algorithm hmac-sha256; secret "BASE64"; };`)

// ParseKey reads a file with one key statement of BIND's. Its errors quote nothing, as any word may be the secret.
func ParseKey(text string) (*tsig.Key, error) {
	var words []string
	for _, match := range token.FindAllStringSubmatch(text, -1) {
		if match[1] == "" {
			words = append(words, strings.Trim(match[0], `"`))
		}
	}
	form := []string{"key", "", "{", "", "", ";", "", "", ";", "}", ";"}
	fits := func(word, want string) bool { return want == "" || strings.EqualFold(word, want) }
	switch {
	case len(words) < len(form) || !slices.EqualFunc(words[:len(form)], form, fits):
		return nil, errKeyForm
	case len(words) > len(form):
		return nil, errors.New("it has more than one statement; keep the key in a file of its own")
	}
	values := map[string]string{strings.ToLower(words[3]): words[4], strings.ToLower(words[6]): words[7]}
	return newKey(words[1], values["algorithm"], strings.Join(strings.Fields(values["secret"]), ""))
}

func newKey(name, algorithm, secret string) (*tsig.Key, error) {
	if name == "" || algorithm == "" || secret == "" {
		return nil, errKeyForm
	}
	parsed, err := dnsname.Parse(name)
	if err != nil {
		return nil, errors.New("the key's name is not a domain name")
	}
	if _, err := base64.StdEncoding.DecodeString(secret); err != nil {
		return nil, errors.New("the secret is not base64")
	}
	key, err := tsig.NewKey(parsed.String(), algorithm, secret)
	if err != nil {
		return nil, errors.New("the algorithm is not one of hmac-md5, hmac-sha1, hmac-sha224, hmac-sha256, " +
			"hmac-sha384 and hmac-sha512")
	}
	return key, nil
}
