// Package suggest finds the word that a mistyped one was meant to be.
package suggest

import "strings"

// Closest returns the first of the known words that is nearest to the typed one, or "" if none is near.
func Closest(typed string, known []string) (closest string) {
	const longestTyped = 300
	if len(typed) > longestTyped {
		return ""
	}
	typed = strings.ToLower(typed)
	least := min(2, len(typed)/3) + 1 // in a short word, two slips would make any other
	for _, word := range known {
		if max(len(word)-len(typed), len(typed)-len(word)) >= least {
			continue
		}
		if slips := distance(typed, strings.ToLower(word)); slips < least {
			closest, least = word, slips
		}
	}
	return closest
}

// Hint returns "; did you mean WORD?" for the closest word, or "".
func Hint(typed string, known []string) string {
	if word := Closest(typed, known); word != "" {
		return "; did you mean " + word + "?"
	}
	return ""
}

// distance counts the letters to add, drop, change or swap with a neighbour to make b of a.
func distance(a, b string) int {
	// Each row has the distances from a prefix of a to all prefixes of b.
	beforeLast, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := 1; i <= len(a); i++ {
		row[0] = i
		for j := 1; j <= len(b); j++ {
			row[j] = min(last[j], row[j-1], last[j-1]) + 1
			if a[i-1] == b[j-1] {
				row[j] = min(row[j], last[j-1])
			}
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], beforeLast[j-2]+1)
			}
		}
		beforeLast, last, row = last, row, beforeLast
	}
	return last[len(b)]
}
