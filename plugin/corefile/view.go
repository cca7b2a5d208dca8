package corefile

import (
	"regexp"
	"slices"
	"strings"

	"github.com/coredns/caddy/caddyfile"
	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"
)

// KeyLabel is the metadata that has the name of the TSIG key that verified.
const KeyLabel = Authority + "/key"

// View returns the name of the block's view, or "".
func (b *Block) View() string {
	if words := b.Words("view"); len(words) > 1 {
		return words[1]
	}
	return ""
}

// HasViewByKey reports whether an expression of the block's view names KeyLabel.
func (b *Block) HasViewByKey() bool {
	return slices.ContainsFunc(b.Words("view"), func(word string) bool { return strings.Contains(word, KeyLabel) })
}

var ourLabel = regexp.MustCompile(`(?i)metadata ?\( ?['"](` + Authority + `/[^'"]*)`)

// UnknownLabelsOfView returns the labels that the view reads under this plugin's name, other than KeyLabel.
func (b *Block) UnknownLabelsOfView() (labels []string) {
	for _, match := range ourLabel.FindAllStringSubmatch(strings.Join(b.Words("view"), " "), -1) {
		if label := match[1]; label != KeyLabel && !slices.Contains(labels, label) {
			labels = append(labels, label)
		}
	}
	return labels
}

// HasViewForAll reports whether the block has a view without an expression, which takes every request.
func (b *Block) HasViewForAll() bool {
	return b.View() != "" && !slices.Contains(b.Words("view")[2:], "expr")
}

// KeysOfView returns the names that the view's expressions compare KeyLabel with, by ==, != or in.
func (b *Block) KeysOfView() []string {
	var found keyNames
	for d := caddyfile.NewDispenserTokens("", b.tokens["view"]); d.Next(); {
		d.RemainingArgs()
		for d.NextBlock() {
			if tree, err := parser.Parse(strings.Join(d.RemainingArgs(), " ")); err == nil {
				ast.Walk(&tree.Node, &found)
			}
		}
	}
	return found
}

// keyNames gathers those of an expression.
type keyNames []string

// Visit implements ast.Visitor.
func (k *keyNames) Visit(node *ast.Node) {
	comparison, ok := (*node).(*ast.BinaryNode)
	switch {
	case !ok || !slices.Contains([]string{"==", "!=", "in"}, comparison.Operator):
	case readsKey(comparison.Left):
		*k = append(*k, stringsIn(comparison.Right)...)
	case readsKey(comparison.Right):
		*k = append(*k, stringsIn(comparison.Left)...)
	}
}

func readsKey(node ast.Node) bool {
	call, ok := node.(*ast.CallNode)
	return ok && call.Callee.String() == "metadata" && slices.Equal(stringsIn(call.Arguments...), []string{KeyLabel})
}

// stringsIn returns the literals that are not empty, also from lists.
func stringsIn(nodes ...ast.Node) (literals []string) {
	for _, node := range nodes {
		switch node := node.(type) {
		case *ast.StringNode:
			if node.Value != "" {
				literals = append(literals, node.Value)
			}
		case *ast.ArrayNode:
			literals = append(literals, stringsIn(node.Nodes...)...)
		}
	}
	return literals
}
