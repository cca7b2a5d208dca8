package page

import (
	"strconv"
	"time"
)

// Brief cuts the data of a record, which may take 256 KiB as text, to what suits a list.
func Brief(data string) string {
	const longest = 500
	if len(data) <= longest {
		return data
	}
	return data[:longest] + "…"
}

// count puts a comma between the thousands.
func count(number int) string {
	text := strconv.Itoa(number)
	for at := len(text) - 3; at > 0; at -= 3 {
		text = text[:at] + "," + text[at:]
	}
	return text
}

func moment(t time.Time) string { return t.UTC().Format(time.DateTime) + " UTC" }
