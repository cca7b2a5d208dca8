package masterfile

import (
	"errors"
	"fmt"

	"github.com/authority/authority/internal/record"
)

func (p *fileParser) directive(name string, args []record.Field) error {
	switch name {
	case "$ORIGIN":
		if len(args) != 1 {
			return errors.New("$ORIGIN takes one domain name")
		}
		err := p.changeOrigin(&p.scope, args[0].Text)
		if err == nil && p.nonASCII {
			p.warnOfUnicodeName(p.Origin)
		}
		return err
	case "$TTL":
		if len(args) != 1 {
			return errors.New("$TTL takes one time, such as 3600 or 1h")
		}
		ttl, err := parseTTL(args[0].Text)
		p.ttl, p.hasTTL, p.fixedTTL = ttl, true, true
		return err
	case "$INCLUDE":
		return p.include(args)
	case "$GENERATE":
		return p.generate(args)
	case "$DATE": // when BIND dumped the file
		return nil
	}
	return fmt.Errorf(`%.80q is not a directive; they are $ORIGIN, $TTL, $INCLUDE and $GENERATE, and a name that starts with $ is written \$`, name)
}
