// Command pack writes the files of a release that no usual tool makes with the same bytes everywhere.
//
//	pack tar DIR [PROGRAM]   writes DIR as a tar archive; its file PROGRAM may bind low ports
//	pack manual AUTHQ       writes authq's manual page from its help
package main

import (
	"bufio"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"time"
)

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil {
		log.Fatal("pack: ", err)
	}
}

func run(args []string) error {
	seconds, err := strconv.ParseInt(os.Getenv("SOURCE_DATE_EPOCH"), 10, 64)
	if err != nil {
		return fmt.Errorf("SOURCE_DATE_EPOCH: %w", err)
	}
	out, date := bufio.NewWriter(os.Stdout), time.Unix(seconds, 0).UTC()
	switch {
	case len(args) == 2 && args[0] == "tar":
		err = writeTar(out, args[1], "", date)
	case len(args) == 3 && args[0] == "tar":
		err = writeTar(out, args[1], args[2], date)
	case len(args) == 2 && args[0] == "manual":
		err = writeManual(out, args[1], date)
	default:
		err = errors.New("usage: pack tar DIR [PROGRAM] | pack manual AUTHQ")
	}
	return errors.Join(err, out.Flush())
}
