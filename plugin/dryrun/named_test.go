package dryrun

import "testing"

func TestANamedConfIsToldFromACorefile(t *testing.T) {
	for text, want := range map[string]bool{
		"options {\n\tdirectory \"/var/cache/bind\";\n\n\t// forwarders {\n};\n":              true,
		"// see the README\n\ninclude \"/etc/bind/a\";\ninclude \"/etc/bind/b\"; # last\n":    true,
		"//\n// Do any local configuration here\n//include \"/etc/bind/zones.rfc1918\";\n":    true,
		"/* two\nlines */ zone \"example\" IN{type master;file \"a//b#c\";};":                 true,
		"include \"keys\";\r\nview inside\r\n{\r\n};\r\ninclude \"more\";\r\n":                true,
		"key \"k\" {\n\talgorithm hmac-sha256;\n\tsecret \"ab//cd==\";\n};\n":                 true,
		"acl inside { 10/8; } ; // the office":                                                true,
		"":                                                                                    false,
		"# see https://example.org\n":                                                         false,
		"zone {\n\tauthority db\n}\n":                                                         false,
		"options view {\n\ttemplate IN TXT {\n\t\tanswer \"a TXT \\\"b\\\";\"\n\t}\n} # };\n": false,
		"tls://example.org {\n\ttls cert key\n}\n":                                            false,
		"server\nlog . {name};\n":                                                             false,
		"include\nwhoami\n":                                                                   false,
		"import zones/*\n. {\n\twhoami\n}\nimport more/*/Corefile\n":                          false,
		"example.org {\n\tauthority db;\n};\n":                                                false,
		"key.example {\n\tauthority db;\n};\n":                                                false,
	} {
		if got := isNamedConf([]byte(text)); got != want {
			t.Errorf("got %t for\n%s", got, text)
		}
	}
}
